use std::cell::Cell;
use std::ops::ControlFlow;

use super::*;

fn bare() -> Vm {
    Vm::new(|_| Ok(())).unwrap()
}

#[test]
fn keeping_a_value_at_the_memory_limit_loses_no_other() {
    for room_bytes in (0..2000).step_by(16) {
        // The sandbox too has keys of its own in the registry.
        let vm = Vm::new(|lua| {
            for key in -6..0 {
                lua.push_bool(true);
                lua.set_item(REGISTRY, key);
            }
            Ok(())
        });
        let vm = vm.unwrap();
        let heap_bytes = &vm.shared().heap.bytes;
        let mut kept = Vec::new();
        for number in 0..40 {
            let outcome = vm.enter(|lua| {
                heap_bytes.set(MAX_HEAP_BYTES - room_bytes);
                lua.push_number(number.into());
                Ok(lua.keep())
            });
            heap_bytes.set(MAX_HEAP_BYTES / 2);
            kept.extend(outcome.map(|slot| (slot, number)));
        }
        assert!(!kept.is_empty());
        for (slot, number) in kept {
            let found = vm.enter(|lua| {
                lua.push_kept(slot);
                Ok(lua.number(-1))
            });
            assert_eq!(found, Ok(number.into()), "{room_bytes} bytes of room");
        }
    }
}

#[test]
fn each_misuse_is_a_panic() {
    let misuses: [fn(Lua); 14] = [
        |lua| lua.pop(2),
        |lua| lua.pop(-1),
        |lua| lua.set_top(-1),
        |lua| lua.push_copy(-2),
        |lua| lua.push_copy(0),
        |lua| lua.push_copy(upvalue(1)),
        |lua| lua.insert(2),
        |lua| lua.replace(REGISTRY),
        |lua| lua.replace(GLOBALS),
        |lua| lua.get_item(1, 1),
        |lua| lua.set_metatable(1),
        |lua| _ = lua.try_call(1, 0, 0),
        |lua| (0..9000).for_each(|_| lua.push_nil()),
        |lua| {
            let _borrowed = lua.string(1);
            lua.pop(1);
        },
    ];
    for (number, misuse) in misuses.into_iter().enumerate() {
        let outcome = std::panic::catch_unwind(|| {
            bare().enter(|lua| {
                lua.push_string("text");
                misuse(lua);
                Ok(())
            })
        });
        assert!(outcome.is_err(), "misuse {number}");
    }
}

#[test]
fn every_kind_of_error_runs_the_destructors_that_it_passes() {
    thread_local!(static DROPS: Cell<usize> = const { Cell::new(0) });
    struct Counted;
    impl Drop for Counted {
        fn drop(&mut self) {
            DROPS.set(DROPS.get() + 1);
        }
    }
    fn failing(lua: Lua) -> Result<i32> {
        let _counted = Counted;
        lua.push_table(0, 0);
        lua.push_nil();
        lua.push_nil();
        match lua.check_integer(1)? {
            0 => lua.set(2)?,
            1 => lua.call(0, 0)?,
            2 => lua.look_up(3)?,
            3 => _ = lua.is_less(2, 3)?,
            4 => _ = lua.check_string(2)?,
            _ => {
                lua.shared().heap.bytes.set(MAX_HEAP_BYTES - 100);
                lua.push_string([0; 2000]);
            }
        }
        Ok(0)
    }
    let messages = [
        "table index is nil",
        "attempt to call a nil value",
        "attempt to index a nil value",
        "attempt to compare table with nil",
        "bad argument #2 to '?' (string expected, got table)",
        "not enough memory",
    ];
    for (kind, message) in messages.into_iter().enumerate() {
        let outcome = bare().enter(|lua| {
            lua.push_closure(failing, 0);
            lua.push_number(kind as f64);
            lua.call(1, 0)
        });
        assert_eq!((outcome, DROPS.get()), (Err(message.into()), kind + 1));
    }
}

#[test]
fn a_walk_ends_when_its_key_is_no_longer_in_the_table() {
    let saw_all = bare().enter(|lua| {
        lua.push_table(0, 0);
        for position in 1..=3 {
            lua.push_bool(true);
            lua.set_item(1, position);
        }
        lua.all_pairs(1, || {
            lua.string(-2);
            Ok(ControlFlow::Continue(()))
        })
    });
    assert_eq!(saw_all, Ok(false));
}

//! The title that `ps` shows. It is written over the process's first arguments and environment,
//! once everything that pointed into them points to copies.

use std::ffi::c_char;
use std::sync::Mutex;
use std::{env, fs, ptr};

use super::process::thread_count;

unsafe extern "C" {
    static mut environ: *mut *mut c_char;
    static mut program_invocation_name: *mut c_char;
    static mut program_invocation_short_name: *mut c_char;
}

struct Room {
    bytes: &'static mut [u8],
    /// The first bytes held the arguments, and the rest the environment.
    args_len: usize,
}

static ROOM: Mutex<Option<Room>> = Mutex::new(None);

/// Where the kernel put the count of arguments, the arguments' bytes, and the environment's.
fn first_addresses() -> Option<[usize; 5]> {
    let stat = fs::read_to_string("/proc/self/stat").ok()?;
    let fields: Vec<&str> = stat.rsplit(") ").next()?.split(' ').collect();
    // As proc(5) numbers them. The name is the second.
    let field = |number: usize| fields.get(number - 3)?.parse().ok();
    Some([field(28)?, field(48)?, field(49)?, field(50)?, field(51)?])
}

/// Lets [`set_title`] work. It does nothing once another thread has been started.
pub fn make_room_for_title() {
    let (
        Some(
            [
                stack,
                start @ (1..),
                args_end,
                environment_start,
                environment_end,
            ],
        ),
        Some(1),
    ) = (first_addresses(), thread_count())
    else {
        return;
    };
    let variables: Vec<_> = env::vars_os().collect();
    let count = env::args_os().len();
    let args = ptr::with_exposed_provenance_mut::<*mut c_char>(stack).wrapping_add(1);
    let end = if environment_start == args_end {
        environment_end
    } else {
        args_end
    };
    // SAFETY: no other thread reads any of this. The pointers to the arguments lie just before
    // those to the first environment, which is checked, and fails a second time. After the copying
    // nothing points into the bytes, which the kernel says are the process's own.
    let bytes = unsafe {
        if args.wrapping_add(count + 1) != environ {
            return;
        }
        let names = [
            &raw mut program_invocation_name,
            &raw mut program_invocation_short_name,
        ];
        for text in (0..count).map(|at| args.add(at)).chain(names) {
            *text = std::ffi::CStr::from_ptr(*text).to_owned().into_raw();
        }
        libc::clearenv();
        // Of two with one name, the first counts.
        for (name, value) in variables.iter().rev() {
            if !name.as_encoded_bytes().contains(&b'=') {
                env::set_var(name, value);
            }
        }
        std::slice::from_raw_parts_mut(ptr::with_exposed_provenance_mut(start), end - start)
    };
    if let Ok(mut room) = ROOM.lock() {
        let args_len = args_end - start;
        *room = Some(Room { bytes, args_len });
    }
}

/// Sets what `ps` shows, as far as it fits the room that [`make_room_for_title`] made.
pub fn set_title(title: &str) {
    if let Ok(Some(Room { bytes, args_len })) = ROOM.try_lock().as_deref_mut() {
        let len = title.len().min(bytes.len().saturating_sub(1));
        bytes[..*args_len].fill(0);
        bytes[..len].copy_from_slice(&title.as_bytes()[..len]);
        bytes[len..].iter_mut().take(1).for_each(|end| *end = 0);
    }
}

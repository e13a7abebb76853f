//! Changing a value in place: it is taken out of its entry, and what depends on it is put right when it comes back.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};

use super::{Db, Fate, Position, SizeClass, is_notable};
use crate::value::{Kind, Typed, Value};

/// A value that is out of its entry; see [`Db::lend`].
pub struct Loan<T> {
    /// Once given back, this is the empty string that held its place, which owns nothing.
    value: ManuallyDrop<Value>,
    pub position: Position,
    size_before: usize,
    was_notable: bool,
    kind: PhantomData<T>,
}

const TYPE_CHECKED: &str = "the type was checked when the value was lent";

impl<T: Typed> Deref for Loan<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        T::of(&self.value).expect(TYPE_CHECKED)
    }
}

impl<T: Typed> DerefMut for Loan<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        T::of_mut(&mut self.value).expect(TYPE_CHECKED)
    }
}

impl Db {
    /// Takes a value out of its entry to be changed, if it is of this type. Until it is given
    /// back, the database must not be touched.
    #[inline(always)]
    pub fn lend<T: Typed>(&mut self, position: Position) -> Option<Loan<T>> {
        self.before_change(position, Fate::Kept);
        let entry = self.entries.at_mut(position);
        if T::KIND == Kind::String {
            entry.move_string_out();
        }
        let Some(value) = entry.value_mut().filter(|value| value.kind() == T::KIND) else {
            self.after_change(position);
            return None;
        };
        Some(Loan {
            size_before: value.len(),
            was_notable: T::KIND == Kind::Stream && is_notable(value),
            value: ManuallyDrop::new(std::mem::take(value)),
            position,
            kind: PhantomData,
        })
    }

    /// Ends a loan. Returns false if it left a collection empty, which removes the key.
    #[inline(always)]
    pub fn give_back<T: Typed>(&mut self, loan: &mut Loan<T>) -> bool {
        assert!(loan.value.kind() == T::KIND, "{TYPE_CHECKED}");
        let (size, vacant, position) = (loan.value.len(), loan.value.is_vacant(), loan.position);
        let notability_changed =
            T::KIND == Kind::Stream && is_notable(&loan.value) != loan.was_notable;
        let place = self.entries.at_mut(position).value_mut();
        std::mem::swap(place.expect(TYPE_CHECKED), &mut loan.value);
        self.after_change(position);
        self.sizes.recount(
            SizeClass::new(T::KIND, loan.size_before),
            SizeClass::new(T::KIND, size),
        );
        if vacant {
            self.remove(position);
        } else if T::KIND == Kind::Hash {
            self.set_field_alarm(position);
        } else if notability_changed {
            self.notable_streams.remove(self.entries.at(position).key());
            self.index(position);
        }
        !vacant
    }
}

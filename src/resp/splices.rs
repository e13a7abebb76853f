//! The large strings of a reply, which stay where they are until they are sent.

use crate::shared_bytes::Excerpt;

/// Each string, with the count of the reply's own bytes that come before it.
#[derive(Default)]
#[expect(
    clippy::box_collection,
    reason = "every client has one, nearly always empty"
)]
pub(super) struct Splices {
    list: Option<Box<Vec<(usize, Excerpt)>>>,
    bytes: usize,
}

impl Splices {
    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn as_slice(&self) -> &[(usize, Excerpt)] {
        self.list.as_deref().map_or(&[], Vec::as_slice)
    }

    pub fn push(&mut self, at: usize, string: Excerpt) {
        self.bytes += string.len();
        self.list.get_or_insert_default().push((at, string));
    }

    pub fn take(&mut self) -> Vec<(usize, Excerpt)> {
        *std::mem::take(self).list.unwrap_or_default()
    }

    /// How many strings come before a position in the whole reply, and how many of its own bytes.
    #[cold]
    pub fn locate(&self, position: usize) -> (usize, usize) {
        let (list, mut bytes) = (self.as_slice(), self.bytes);
        let mut count = list.len();
        while let [.., (at, string)] = &list[..count]
            && at + bytes > position
        {
            (count, bytes) = (count - 1, bytes - string.len());
        }
        (count, position - bytes)
    }

    pub fn truncate(&mut self, count: usize) {
        if let Some(list) = &mut self.list {
            self.bytes -= list
                .drain(count..)
                .map(|(_, string)| string.len())
                .sum::<usize>();
        }
    }

    /// Makes room for more of the reply's own bytes, before the strings from `first` on.
    pub fn shift(&mut self, first: usize, bytes: usize) {
        if let Some(list) = &mut self.list {
            list[first..].iter_mut().for_each(|(at, _)| *at += bytes);
        }
    }
}

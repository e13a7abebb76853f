//! A value's text in parts of bounded length, for a snapshot that is written in slices.

use super::Json;

/// Coming to a value costs about as much as giving this many bytes.
const VALUE_BYTES: usize = 32;

/// Where the last part ended: always in a piece of text, perhaps at its start.
#[derive(Default)]
pub struct Bookmark {
    /// The position in each open container on the way there.
    route: Vec<usize>,
    offset: usize,
}

impl Bookmark {
    /// Gives about `bytes` more of a value that has not changed since the last part. Returns
    /// whether that was the end, and is then at the start again.
    pub fn advance<E>(
        &mut self,
        json: Json,
        mut bytes: usize,
        out: &mut impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<bool, E> {
        self.write(json, 0, &mut bytes, out)
    }

    fn write<E>(
        &mut self,
        json: Json,
        level: usize,
        left: &mut usize,
        out: &mut impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<bool, E> {
        let brackets = match json {
            Json::Array(_) => b"[]",
            Json::Object(_) => b"{}",
            Json::Text(text) => {
                let rest = &text[self.offset..];
                let piece = &rest[..rest.len().min(*left)];
                let is_last = piece.len() == rest.len();
                self.offset = if is_last {
                    0
                } else {
                    self.offset + piece.len()
                };
                *left = left.saturating_sub(piece.len() + VALUE_BYTES);
                return out(piece).map(|()| is_last);
            }
        };
        let resumed = self.route.get(level).copied();
        if resumed.is_none() {
            out(&brackets[..1])?;
            self.route.push(0);
        }
        for position in resumed.unwrap_or(0)..json.len() {
            let (name, value) = match json {
                Json::Object(members) => members
                    .get_index(position)
                    .map(|(name, value)| (Some(name.bytes()), value.view())),
                _ => json.element(position).map(|value| (None, value)),
            }
            .expect("a position within the container");
            if resumed != Some(position) {
                self.route[level] = position;
                out(&b","[..usize::from(position > 0)])?;
                if let Some(name) = name {
                    [b"\"", name, b"\":"].into_iter().try_for_each(&mut *out)?;
                }
            }
            if !self.write(value, level + 1, left, out)? {
                return Ok(false);
            }
        }
        self.route.pop();
        out(&brackets[1..]).map(|()| true)
    }
}

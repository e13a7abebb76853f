//! Hash slots, the 16,384 parts that Redis Cluster cuts the keyspace into, and sets of them.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HashSlot(u16);

impl HashSlot {
    pub const COUNT: usize = 16384;

    /// By the key's hash tag if it has one: what stands between its first `{` and the next `}`.
    #[inline]
    pub fn of(key: &[u8]) -> Self {
        let (crc, has_brace) = crc16(key, true);
        Self::wrapping(if has_brace { tagged_crc16(key) } else { crc }.into())
    }

    /// The slot of every key that starts with this, if it holds their hash tag.
    pub fn of_tag_in(prefix: &[u8]) -> Option<Self> {
        tag_of(prefix).map(|_| Self::of(prefix))
    }

    /// The slot of every key that a glob pattern matches, if there is only one.
    pub fn of_pattern(pattern: &[u8]) -> Option<Self> {
        match pattern.iter().position(|byte| b"*?[\\".contains(byte)) {
            None => Some(Self::of(pattern)),
            Some(end) => tag_of(&pattern[..end]).map(|_| Self::of(pattern)),
        }
    }

    pub fn new(number: i64) -> Option<Self> {
        (0..Self::COUNT as i64)
            .contains(&number)
            .then_some(Self(number as u16))
    }

    /// The slot that the low bits of a number name.
    #[inline]
    pub fn wrapping(number: usize) -> Self {
        Self((number % Self::COUNT) as u16)
    }

    #[inline]
    pub fn index(self) -> usize {
        // The remainder changes nothing, and spares a table of slots its bounds check.
        usize::from(self.0) % Self::COUNT
    }

    pub fn all() -> impl DoubleEndedIterator<Item = Self> + Clone {
        (0..Self::COUNT as u16).map(Self)
    }

    /// From this one to `last`, inclusive.
    pub fn through(self, last: Self) -> impl DoubleEndedIterator<Item = Self> + Clone {
        (self.0..=last.0).map(Self)
    }
}

impl fmt::Display for HashSlot {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

fn tag_of(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[key.iter().position(|&byte| byte == b'{')? + 1..];
    Some(&rest[..memchr::memchr(b'}', rest)?]).filter(|tag| !tag.is_empty())
}

#[inline(never)]
fn tagged_crc16(key: &[u8]) -> u16 {
    crc16(tag_of(key).unwrap_or(key), false).0
}

/// Row `n` has the CRC of each byte followed by `n` zeroes.
static CRC_ROWS: [[u16; 256]; 8] = {
    const POLYNOMIAL: u16 = 0x1021;
    let (mut rows, mut byte) = ([[0; 256]; 8], 0);
    while byte < 256 {
        let (mut crc, mut bit) = ((byte as u16) << 8, 0);
        while bit < 64 {
            crc = (crc << 1) ^ ((crc >> 15) * POLYNOMIAL);
            rows[bit / 8][byte] = crc;
            bit += 1;
        }
        byte += 1;
    }
    rows
};

/// CRC-16/XMODEM, eight bytes at a time. If asked to, it gives up at a `{` and says so.
#[inline(always)]
fn crc16(bytes: &[u8], stops_at_brace: bool) -> (u16, bool) {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let ((words, rest), mut crc) = (bytes.as_chunks::<8>(), 0_u16);
    for word in words {
        let braces_zeroed = u64::from_ne_bytes(*word) ^ (ONES * u64::from(b'{'));
        if stops_at_brace && braces_zeroed.wrapping_sub(ONES) & !braces_zeroed & (ONES << 7) != 0 {
            return (0, true);
        }
        let ([high, low], mut word) = (crc.to_be_bytes(), *word);
        (word[0], word[1]) = (word[0] ^ high, word[1] ^ low);
        crc = (0..8).fold(0, |crc, at| crc ^ CRC_ROWS[7 - at][usize::from(word[at])]);
    }
    for &byte in rest {
        if stops_at_brace && byte == b'{' {
            return (0, true);
        }
        crc = (crc << 8) ^ CRC_ROWS[0][usize::from((crc >> 8) as u8 ^ byte)];
    }
    (crc, false)
}

/// A bit for each slot, as on the cluster bus: slot 0 is the lowest bit of the first byte.
#[derive(Clone, PartialEq, Eq)]
pub struct SlotSet([u8; Self::BYTES]);

impl Default for SlotSet {
    fn default() -> Self {
        Self([0; Self::BYTES])
    }
}

impl SlotSet {
    pub const BYTES: usize = HashSlot::COUNT / 8;

    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Self {
        Self(*bytes)
    }

    pub fn as_bytes(&self) -> &[u8; Self::BYTES] {
        &self.0
    }

    #[inline]
    pub fn contains(&self, slot: HashSlot) -> bool {
        self.0[slot.index() / 8] & (1 << (slot.0 % 8)) != 0
    }

    /// Returns whether it was not there before.
    #[inline]
    pub fn insert(&mut self, slot: HashSlot) -> bool {
        let is_new = !self.contains(slot);
        self.0[slot.index() / 8] |= 1 << (slot.0 % 8);
        is_new
    }

    /// Returns whether it was there.
    #[inline]
    pub fn remove(&mut self, slot: HashSlot) -> bool {
        let was_there = self.contains(slot);
        self.0[slot.index() / 8] &= !(1 << (slot.0 % 8));
        was_there
    }

    fn words(&self) -> impl Iterator<Item = u64> + Clone {
        let (words, _) = self.0.as_chunks();
        words.iter().copied().map(u64::from_le_bytes)
    }

    pub fn len(&self) -> usize {
        self.words().map(|word| word.count_ones() as usize).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.words().all(|word| word == 0)
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.words().zip(other.words()).any(|(a, b)| a & b != 0)
    }

    /// The slots that are in just one of the two.
    pub fn differences(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] ^ other.0[at]))
    }

    /// In ascending order.
    pub fn iter(&self) -> impl Iterator<Item = HashSlot> + Clone {
        ones(self.words())
    }

    /// Each run of slots by its first and its last, in ascending order.
    pub fn ranges(&self) -> impl Iterator<Item = (HashSlot, HashSlot)> + Clone {
        let (words, zero) = (self.words(), std::iter::once(0));
        let before = zero.clone().chain(words.clone());
        let after = words.clone().skip(1).chain(zero);
        let firsts =
            (words.clone().zip(before)).map(|(word, before)| word & !(word << 1 | before >> 63));
        let lasts = (words.zip(after)).map(|(word, after)| word & !(word >> 1 | after << 63));
        ones(firsts).zip(ones(lasts))
    }
}

/// The slots whose bits are set.
fn ones(words: impl Iterator<Item = u64> + Clone) -> impl Iterator<Item = HashSlot> + Clone {
    words.enumerate().flat_map(|(index, mut word)| {
        std::iter::from_fn(move || {
            let bit = (word != 0).then(|| word.trailing_zeros() as usize)?;
            word &= word - 1;
            Some(HashSlot::wrapping(index * 64 + bit))
        })
    })
}

impl Extend<HashSlot> for SlotSet {
    fn extend<I: IntoIterator<Item = HashSlot>>(&mut self, slots: I) {
        slots.into_iter().for_each(|slot| _ = self.insert(slot));
    }
}

impl FromIterator<HashSlot> for SlotSet {
    fn from_iter<I: IntoIterator<Item = HashSlot>>(slots: I) -> Self {
        let mut set = Self::default();
        set.extend(slots);
        set
    }
}

/// As in `0-100 7000-7000`.
impl fmt::Display for SlotSet {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.ranges()
            .enumerate()
            .try_for_each(|(nth, (first, last))| {
                write!(f, "{}{first}-{last}", if nth == 0 { "" } else { " " })
            })
    }
}

impl fmt::Debug for SlotSet {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "[{self}]")
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    fn bit_by_bit(bytes: &[u8]) -> HashSlot {
        let step = |crc: u16, _| (crc << 1) ^ ((crc >> 15) * 0x1021);
        let crc = bytes.iter().fold(0, |crc, &byte| {
            (0..8).fold(crc ^ u16::from(byte) << 8, step)
        });
        HashSlot::wrapping(crc.into())
    }

    #[test]
    fn a_key_goes_by_its_tag_or_else_by_all_of_it() {
        assert_eq!(HashSlot::of(b"123456789").index(), 0x31c3);
        for (key, hashed) in [
            ("{user}.following", "user"),
            ("a long way to the {tag} of this key", "tag"),
            ("foo{}{bar}", "foo{}{bar}"),
            ("foo{{bar}}zap", "{bar"),
            ("foo{bar}{zap}", "bar"),
            ("}never {closed", "}never {closed"),
            ("", ""),
        ] {
            assert_eq!(HashSlot::of(key.as_bytes()), bit_by_bit(hashed.as_bytes()));
        }
        let mut rng = SmallRng::seed_from_u64(7);
        for length in (0..40).cycle().take(4000) {
            let key: Vec<u8> = (0..length).map(|_| rng.random()).collect();
            assert_eq!(HashSlot::of(&key), bit_by_bit(tag_of(&key).unwrap_or(&key)));
        }
    }

    #[test]
    fn a_pattern_names_a_slot_only_if_no_wildcard_comes_before_its_tag_ends() {
        for (pattern, hashed) in [
            ("plain", Some("plain")),
            ("a{b}*", Some("b")),
            ("*{b}", None),
            ("{b?}", None),
            ("\\{b}", None),
            ("{}{b}*", None),
        ] {
            let slot = hashed.map(|hashed| bit_by_bit(hashed.as_bytes()));
            assert_eq!(HashSlot::of_pattern(pattern.as_bytes()), slot, "{pattern}");
        }
    }

    #[test]
    fn a_set_lists_its_slots_and_their_runs() {
        let mut rng = SmallRng::seed_from_u64(8);
        for share in [0.0, 0.01, 0.5, 0.99, 1.0] {
            let model: BTreeSet<_> = HashSlot::all().filter(|_| rng.random_bool(share)).collect();
            let set: SlotSet = model.iter().copied().collect();
            assert!(set.iter().eq(model.iter().copied()) && set.len() == model.len());
            let ranges: Vec<_> = set.ranges().collect();
            assert!(
                ranges
                    .iter()
                    .flat_map(|&(first, last)| first.through(last))
                    .eq(set.iter())
            );
            assert!(ranges.windows(2).all(|pair| pair[0].1.0 + 1 < pair[1].0.0));
        }
        let set: SlotSet = [0, 1, 9].map(HashSlot).into_iter().collect();
        assert_eq!(
            (&set.as_bytes()[..2], &*set.to_string()),
            (&[3, 2][..], "0-1 9-9")
        );
    }
}

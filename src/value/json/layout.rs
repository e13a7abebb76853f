//! The INDENT, NEWLINE and SPACE options of JSON.GET.

use super::text::value_end;

#[derive(Clone, Copy, Default)]
pub struct Layout<'a> {
    pub indent: &'a [u8],
    pub newline: &'a [u8],
    pub space: &'a [u8],
}

impl Layout<'_> {
    /// Lays out canonical text. `None` if that would take more than `max_bytes`.
    #[inline]
    pub fn apply(self, text: Vec<u8>, max_bytes: usize) -> Option<Vec<u8>> {
        if self.indent.is_empty() && self.newline.is_empty() && self.space.is_empty() {
            return Some(text);
        }
        let (mut out, mut at, mut depth) = (Vec::new(), 0, 0);
        let start_line = |out: &mut Vec<u8>, depth: usize| {
            (out.len() + depth * self.indent.len() <= max_bytes).then(|| {
                out.extend_from_slice(self.newline);
                let indents = if self.indent.is_empty() { 0 } else { depth };
                (0..indents).for_each(|_| out.extend_from_slice(self.indent));
            })
        };
        while at < text.len() {
            let end = match text[at..] {
                [b'[', b']', ..] | [b'{', b'}', ..] => at + 2,
                [b'[' | b'{' | b']' | b'}' | b',' | b':', ..] => at + 1,
                _ => value_end(&text, at),
            };
            let token = &text[at..end];
            if let b"]" | b"}" = token {
                depth -= 1;
                start_line(&mut out, depth)?;
            }
            out.extend_from_slice(token);
            match token {
                b"[" | b"{" | b"," => {
                    depth += usize::from(token != b",");
                    start_line(&mut out, depth)?;
                }
                b":" => out.extend_from_slice(self.space),
                _ => {}
            }
            at = end;
        }
        Some(out)
    }
}

//! The frames that replies share with the AOF and the replication stream.

/// Appends a command in the form that requests, the AOF and the replication stream share.
#[inline]
pub fn write_command(out: &mut Vec<u8>, args: &[&[u8]]) {
    write_header(out, b'*', args.len());
    args.iter().for_each(|arg| write_bulk(out, arg));
}

#[inline(always)]
pub(super) fn write_bulk(out: &mut Vec<u8>, bytes: &[u8]) {
    write_header(out, b'$', bytes.len());
    out.extend_from_slice(bytes);
    out.extend_from_slice(b"\r\n");
}

#[inline(always)]
pub(super) fn write_header(out: &mut Vec<u8>, kind: u8, len: usize) {
    let digit = |value: usize| b'0' + value as u8;
    match len {
        0..10 => out.extend_from_slice(&[kind, digit(len), b'\r', b'\n']),
        10..100 => out.extend_from_slice(&[kind, digit(len / 10), digit(len % 10), b'\r', b'\n']),
        _ => write_number(out, kind, len),
    }
}

#[inline(never)]
pub(super) fn write_number(out: &mut Vec<u8>, kind: u8, number: impl itoa::Integer) {
    out.push(kind);
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    out.extend_from_slice(b"\r\n");
}

/// How many bytes [`write_command`] would write.
pub fn command_bytes(args: &[&[u8]]) -> usize {
    let header_bytes = |len: usize| "$\r\n".len() + itoa::Buffer::new().format(len).len();
    let framed = args
        .iter()
        .map(|arg| header_bytes(arg.len()) + arg.len() + 2);
    header_bytes(args.len()) + framed.sum::<usize>()
}

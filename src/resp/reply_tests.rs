use super::{Protocol, Reply};

#[test]
fn a_late_length_goes_before_its_elements() {
    let mut reply = Reply::new(Protocol::Resp3);
    reply.ok();
    let start = reply.begin();
    reply.field("a").double(1.5);
    reply.finish_map(start, 1);
    assert_eq!(reply.as_bytes(), b"+OK\r\n%1\r\n$1\r\na\r\n,1.5\r\n");
}

#[test]
fn shared_strings_count_in_every_position() {
    let mut reply = Reply::new(Protocol::Resp2);
    let share =
        |reply: &mut Reply, text: &str| reply.shared_or_null(Some(text.as_bytes().to_vec().into()));
    share(&mut reply, "one");
    let start = reply.begin();
    share(&mut reply, "three");
    reply.finish_array(start, 1);
    let len = reply.len();
    share(&mut reply, "dropped");
    assert_eq!(reply.since(len), b"$7\r\n\r\n");
    reply.truncate(len);
    assert_eq!(reply.len(), "$3..one..*1..$5..three..".len());
    let places = reply.take_shared_strings().into_iter().map(|(at, _)| at);
    assert_eq!(places.collect::<Vec<_>>(), [4, 14]);
    assert_eq!(reply.as_bytes(), b"$3\r\n\r\n*1\r\n$5\r\n\r\n");
}

#[test]
fn a_line_cannot_be_split_by_its_text() {
    let mut reply = Reply::new(Protocol::Resp2);
    reply.error("ERR a\r\n+OK");
    assert_eq!(reply.as_bytes(), b"-ERR a  +OK\r\n");
}

#[test]
fn growth_stops_at_the_limit() {
    let mut reply = Reply::new(Protocol::Resp2);
    reply.limit_bytes = 1000;
    (0..1000).for_each(|_| _ = reply.bulk([0; 100]));
    assert!(reply.is_overflowed() && reply.len() < 3000);
}

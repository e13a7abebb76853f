//! Streams: the nodes, the counters, then each group with its pending entries and its consumers,
//! and last the idempotent IDs. Each encoding adds to the one before, and has a higher tag.

use std::collections::BTreeMap;
use std::io;
use std::rc::Rc;

use super::decode::Decoder;
use super::encode::Encoder;
use super::error::{Cause, Decoded, ensure};
use super::format::tag;
use crate::persistence::Part;
use crate::sys::UnixMs;
use crate::value::Limits;
use crate::value::stream::{Delivery, Group, History, Idempotence, Node, Stream, StreamId, Window};

const UNKNOWN_COUNT: u64 = u64::MAX;
const NEVER: UnixMs = UnixMs(-1);
const NOT_LISTED: Cause =
    Cause::Corrupt("an entry is held or released that its group does not list for that");

/// The oldest encoding has one time for a consumer, which readers take to be both of its times.
pub fn tag_of(stream: &Stream) -> u8 {
    let mut consumers = stream.groups().flat_map(|(_, group)| group.consumers());
    if stream.groups().any(|(_, group)| group.released_count() > 0) {
        tag::STREAM_5
    } else if stream.idempotence().is_some() {
        tag::STREAM_4
    } else if consumers.all(|consumer| consumer.active_time == Some(consumer.seen_time)) {
        tag::STREAM_2
    } else {
        tag::STREAM_3
    }
}

/// All that follows the nodes goes in the last part.
pub fn write(to: &mut Encoder, stream: &Stream, tag: u8, part: &mut Part) -> io::Result<bool> {
    if part.is_first() {
        to.count(stream.nodes().len());
    }
    let wrote_nodes = part.counted(stream.nodes().skip(part.index as usize), |node| {
        to.string(&node.master_id().to_be_bytes())?;
        to.string(node.as_bytes()).map(|()| node.as_bytes().len())
    })?;
    if !wrote_nodes {
        return Ok(false);
    }
    let history = stream.history();
    to.count(stream.len());
    for id in [history.last_id, stream.first_id(), history.max_deleted_id] {
        write_id(to, id);
    }
    to.length(history.entries_added);
    to.count(stream.groups().len());
    for (name, group) in stream.groups() {
        to.string(name)?;
        write_group(to, group, tag)?;
    }
    if tag >= tag::STREAM_4 {
        write_idempotence(to, stream.idempotence().unwrap_or(&Idempotence::default()))?;
    }
    Ok(true)
}

fn write_idempotence(to: &mut Encoder, idempotence: &Idempotence) -> io::Result<()> {
    to.length(idempotence.window().seconds);
    to.length(idempotence.window().size);
    to.count(idempotence.producers().len());
    for (name, producer) in idempotence.producers() {
        to.string(name)?;
        to.count(producer.records().len());
        for (message, id) in producer.records() {
            to.string(message)?;
            write_id(to, id);
        }
    }
    to.length(idempotence.added);
    to.length(idempotence.duplicates);
    Ok(())
}

fn write_id(to: &mut Encoder, id: StreamId) {
    to.length(id.ms);
    to.length(id.seq);
}

fn write_group(to: &mut Encoder, group: &Group, tag: u8) -> io::Result<()> {
    write_id(to, group.last_id);
    to.length(group.entries_read.unwrap_or(UNKNOWN_COUNT));
    to.count(group.pending().len());
    for (id, pending) in group.pending() {
        to.raw(&id.to_be_bytes())?;
        to.time(pending.delivery.time);
        to.length(pending.delivery.count);
    }
    to.count(group.consumers().len());
    for consumer in group.consumers() {
        to.string(consumer.name())?;
        to.time(consumer.seen_time);
        if tag >= tag::STREAM_3 {
            to.time(consumer.active_time.unwrap_or(NEVER));
        }
        to.count(consumer.pending().len());
        consumer
            .pending()
            .iter()
            .try_for_each(|id| to.raw(&id.to_be_bytes()))?;
    }
    if tag >= tag::STREAM_5 {
        to.count(group.released_count());
        group
            .released()
            .iter()
            .try_for_each(|(id, _)| to.raw(&id.to_be_bytes()))?;
    }
    Ok(())
}

pub fn read(from: &mut Decoder, tag: u8, limits: &Limits) -> Decoded<Stream> {
    let mut stream = Stream::default();
    for _ in 0..from.length()? {
        let id = from
            .string()?
            .try_into()
            .or(Err(Cause::Corrupt("a stream node's key is not an ID")))?;
        let node = Node::from_untrusted(StreamId::from_be_bytes(id), from.string()?);
        let (node, counts_were_right) =
            node.ok_or(Cause::Corrupt("stream listpack integrity check failed"))?;
        from.tolerate(
            counts_were_right,
            "a stream node's count is not that of its entries",
        )?;
        ensure(stream.push_node(node), "a stream's nodes are out of order")?;
    }
    let length = from.length()?;
    from.tolerate(
        length == stream.len() as u64,
        "a stream's length is not that of its nodes",
    )?;
    let mut history = History {
        last_id: read_id(from)?,
        max_deleted_id: StreamId::MIN,
        entries_added: stream.len() as u64,
    };
    if tag != tag::STREAM_1 {
        let _first_id = read_id(from)?;
        history.max_deleted_id = read_id(from)?;
        history.entries_added = from.length()?;
    }
    if length != stream.len() as u64 {
        history.entries_added = history.entries_added.max(stream.len() as u64);
    }
    let last_id = history.last_id.max(stream.history().last_id);
    from.tolerate(
        stream.set_history(History { last_id, ..history }) && last_id == history.last_id,
        "a stream has an entry past its last ID",
    )?;
    for _ in 0..from.length()? {
        let name = from.string()?.to_vec();
        let last_id = read_id(from)?;
        let entries_read = match tag {
            tag::STREAM_1 => stream.entries_up_to(last_id),
            _ => Some(from.length()?).filter(|&count| count != UNKNOWN_COUNT),
        };
        let mut group = Group::new(last_id, entries_read);
        read_consumers(from, &mut group, tag)?;
        ensure(
            stream.add_group(&name, group),
            "a stream has a repeated group",
        )?;
    }
    if tag >= tag::STREAM_4 {
        read_idempotence(from, &mut stream)?;
    } else {
        stream.set_window(limits.stream_window);
    }
    Ok(stream)
}

fn read_idempotence(from: &mut Decoder, stream: &mut Stream) -> Decoded<()> {
    let window = Window {
        seconds: from.length()?,
        size: from.length()?,
    };
    ensure(
        Window::SECONDS.contains(&window.seconds) && Window::SIZES.contains(&window.size),
        "a stream's IDMP settings are out of range",
    )?;
    stream.set_window(window);
    let (mut producer, mut message) = (Vec::new(), Vec::new());
    for _ in 0..from.length()? {
        from.string_into(&mut producer)?;
        for _ in 0..from.length()? {
            from.string_into(&mut message)?;
            stream
                .idempotence_mut()
                .record(&producer, &message, read_id(from)?);
        }
    }
    if let counters @ ((1.., _) | (_, 1..)) = (from.length()?, from.length()?) {
        let idempotence = stream.idempotence_mut();
        (idempotence.added, idempotence.duplicates) = counters;
    }
    Ok(())
}

fn read_id(from: &mut Decoder) -> Decoded<StreamId> {
    Ok(StreamId {
        ms: from.length()?,
        seq: from.length()?,
    })
}

fn read_consumers(from: &mut Decoder, group: &mut Group, tag: u8) -> Decoded<()> {
    let (mut unowned, mut owned) = (BTreeMap::new(), BTreeMap::new());
    for _ in 0..from.length()? {
        let id = StreamId::from_be_bytes(from.array()?);
        let delivery = Delivery {
            time: from.time()?,
            count: from.length()?,
        };
        ensure(
            unowned.insert(id, delivery).is_none(),
            "a group has a repeated pending entry",
        )?;
    }
    for _ in 0..from.length()? {
        let name = Rc::<[u8]>::from(from.string()?);
        let seen_time = from.time()?;
        let active_time = if tag >= tag::STREAM_3 {
            from.time()?
        } else {
            seen_time
        };
        ensure(
            group.add_consumer(&name, seen_time),
            "a group has a repeated consumer",
        )?;
        if let Some(consumer) = group.consumer_mut(&name) {
            consumer.active_time = Some(active_time).filter(|&time| time != NEVER);
        }
        for _ in 0..from.length()? {
            let id = StreamId::from_be_bytes(from.array()?);
            let delivery = unowned.remove(&id).ok_or(NOT_LISTED)?;
            owned.insert(id, (name.clone(), delivery));
        }
    }
    // In order of ID, which is then the order of those delivered at the same time.
    for (id, (name, delivery)) in owned {
        group.assign(id, &name, delivery);
    }
    if tag >= tag::STREAM_5 {
        for _ in 0..from.length()? {
            let id = StreamId::from_be_bytes(from.array()?);
            group.release(id, unowned.remove(&id).ok_or(NOT_LISTED)?.count);
        }
    }
    from.tolerate(unowned.is_empty(), "a pending entry has no consumer")?;
    unowned
        .into_iter()
        .for_each(|(id, delivery)| group.release(id, delivery.count));
    Ok(())
}

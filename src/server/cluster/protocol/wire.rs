//! The bytes of a message: a header of 2,256, then a body. Numbers are big-endian.
//!
//! Whatever is decoded is safe to log and to write into `nodes.conf`.

use super::message::{Body, Extension, Gossip, Header, Kind, Message, flag};
use super::{Address, NodeId};
use crate::config::{is_host, is_node_name};
use crate::slot::SlotSet;

const SIGNATURE: &[u8; 4] = b"RCmb";
const VERSION: u16 = 1;
pub const HEADER_BYTES: usize = 2256;
const IP_BYTES: usize = 46;
const RESERVED_BYTES: usize = 30;
const MAX_NAME_BYTES: usize = 255;
/// Epochs and offsets leave room to count on.
const MAX_COUNTER: u64 = i64::MAX as u64;

const HOSTNAME: u16 = 0;
const NAME: u16 = 1;
const FORGOTTEN: u16 = 2;
const SHARD: u16 = 3;
const SECRET_OR_CLIENT_IP: u16 = 4;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Malformed {
    #[error("bad message length or signature")]
    Frame,
    #[error("a message of {0} bytes is over the limit of {1}")]
    TooLong(usize, usize),
    #[error("unknown protocol version {0}")]
    Version(u16),
    #[error("a message's length does not fit its contents")]
    Length,
    #[error("{0} message with an overflow in length fields")]
    Overflow(&'static str),
    #[error("invalid node id")]
    Id,
    #[error("an epoch or offset is out of range")]
    Counter,
    #[error("an extension is not padded to 8 bytes")]
    Padding,
    #[error("a name is missing null terminator")]
    Unterminated,
}

/// The length of the message that starts these bytes, once they are enough to tell.
pub fn length_of(bytes: &[u8], limit_bytes: usize) -> Result<Option<usize>, Malformed> {
    let Some((signature, rest)) = bytes.split_first_chunk() else {
        return Ok(None);
    };
    let length = rest
        .first_chunk()
        .map(|&length| u32::from_be_bytes(length) as usize);
    match length {
        _ if signature != SIGNATURE => Err(Malformed::Frame),
        Some(..HEADER_BYTES) => Err(Malformed::Frame),
        Some(length) if length > limit_bytes => Err(Malformed::TooLong(length, limit_bytes)),
        _ => Ok(length),
    }
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn bytes(&mut self, len: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..len).ok_or(Malformed::Length)
    }

    fn array<const N: usize>(&mut self) -> Result<&'a [u8; N], Malformed> {
        self.bytes(N)?.try_into().map_err(|_| Malformed::Length)
    }

    fn u16(&mut self) -> Result<u16, Malformed> {
        self.array().copied().map(u16::from_be_bytes)
    }

    fn u32(&mut self) -> Result<u32, Malformed> {
        self.array().copied().map(u32::from_be_bytes)
    }

    fn counter(&mut self) -> Result<u64, Malformed> {
        let number = u64::from_be_bytes(*self.array()?);
        (number <= MAX_COUNTER)
            .then_some(number)
            .ok_or(Malformed::Counter)
    }

    fn optional_id(&mut self) -> Result<Option<NodeId>, Malformed> {
        match self.array()? {
            bytes if bytes == &[0; NodeId::BYTES] => Ok(None),
            bytes => NodeId::parse(bytes).map(Some).ok_or(Malformed::Id),
        }
    }

    fn id(&mut self) -> Result<NodeId, Malformed> {
        self.optional_id()?.ok_or(Malformed::Id)
    }

    /// Text that does not pass the test counts as none: its sender may only have laxer rules.
    fn text(&mut self, len: usize, is_valid: fn(&str) -> bool) -> Result<String, Malformed> {
        let bytes = self.bytes(len)?;
        let end = memchr::memchr(0, bytes).ok_or(Malformed::Unterminated)?;
        let text = str::from_utf8(&bytes[..end]).ok();
        let text = text.filter(|text| end <= MAX_NAME_BYTES && is_valid(text));
        Ok(text.unwrap_or_default().to_owned())
    }

    fn gossip(&mut self) -> Result<Gossip, Malformed> {
        let (id, ping_sent_seconds, pong_received_seconds) = (self.id()?, self.u32()?, self.u32()?);
        let (ip, port, bus_port) = (self.text(IP_BYTES, is_host)?, self.u16()?, self.u16()?);
        let (flags, tls_port, _unused) = (self.u16()?, self.u16()?, self.u16()?);
        let address = Address {
            ip,
            port,
            tls_port,
            bus_port,
        };
        Ok(Gossip {
            id,
            ping_sent_seconds,
            pong_received_seconds,
            address,
            flags,
        })
    }

    /// `None` is one that this server has no use for.
    fn extension(&mut self, from_valkey: bool) -> Result<Option<Extension>, Malformed> {
        let (length, number, _unused) = (self.u32()? as usize, self.u16()?, self.u16()?);
        let len = length
            .checked_sub(8)
            .filter(|len| len % 8 == 0)
            .ok_or(Malformed::Padding)?;
        let mut data = Reader(self.bytes(len)?);
        Ok(Some(match number {
            HOSTNAME => Extension::Hostname(data.text(len, is_host)?),
            NAME => Extension::Name(data.text(len, is_node_name)?),
            FORGOTTEN => Extension::Forgotten(data.id()?, data.counter()?),
            SHARD => Extension::Shard(data.id()?),
            SECRET_OR_CLIENT_IP if from_valkey => Extension::ClientIp(data.text(len, is_host)?),
            SECRET_OR_CLIENT_IP => Extension::Secret(*data.array()?),
            _ => return Ok(None),
        }))
    }

    fn body(
        &mut self,
        header: &Header,
        [entries, extensions]: [u16; 2],
    ) -> Result<Body<'a>, Malformed> {
        Ok(match header.kind {
            Kind::Ping | Kind::Pong | Kind::Meet => {
                let from_valkey = header.flags & flag::OF_VALKEY != 0;
                let gossip = (0..entries)
                    .map(|_| self.gossip())
                    .collect::<Result<_, _>>()?;
                let extensions =
                    (0..extensions).filter_map(|_| self.extension(from_valkey).transpose());
                Body::Heartbeat(gossip, extensions.collect::<Result<_, _>>()?)
            }
            Kind::Fail => Body::Failed(self.id()?),
            Kind::Publish | Kind::PublishToShard => {
                let (channel_len, message_len) = (self.u32()?, self.u32()?);
                channel_len
                    .checked_add(message_len)
                    .ok_or(Malformed::Overflow("publish"))?;
                Body::Published {
                    channel: self.bytes(channel_len as usize)?,
                    message: self.bytes(message_len as usize)?,
                }
            }
            Kind::Update => {
                let (epoch, id) = (self.counter()?, self.id()?);
                Body::Claim(id, epoch, Box::new(SlotSet::from_bytes(self.array()?)))
            }
            Kind::Module => {
                let (_module, len) = (self.bytes(8)?, self.u32()?);
                len.checked_add(HEADER_BYTES as u32)
                    .ok_or(Malformed::Overflow("module"))?;
                self.bytes(1 + len as usize)?;
                Body::Empty
            }
            Kind::VoteRequest | Kind::Vote | Kind::StartFailover => Body::Empty,
        })
    }
}

/// One whole message. `None` is one of a type that a later server has added.
pub fn decode(bytes: &[u8]) -> Result<Option<Message<'_>>, Malformed> {
    if length_of(bytes, bytes.len())? != Some(bytes.len()) {
        return Err(Malformed::Frame);
    }
    let mut input = Reader(&bytes[8..]);
    let (version, port, kind, entries) = (input.u16()?, input.u16()?, input.u16()?, input.u16()?);
    if version != VERSION {
        return Err(Malformed::Version(version));
    }
    let Some(&(kind, _)) = Kind::ALL.get(usize::from(kind)) else {
        return Ok(None);
    };
    let (current_epoch, config_epoch, offset) =
        (input.counter()?, input.counter()?, input.counter()?);
    let (sender, slots, primary) = (
        input.id()?,
        SlotSet::from_bytes(input.array()?),
        input.optional_id()?,
    );
    let (ip, extensions, _) = (
        input.text(IP_BYTES, is_host)?,
        input.u16()?,
        input.bytes(RESERVED_BYTES)?,
    );
    let (tls_port, bus_port, flags) = (input.u16()?, input.u16()?, input.u16()?);
    let &[state, marks, _, _] = input.array()?;
    let header = Header {
        kind,
        sender,
        current_epoch,
        config_epoch,
        slots,
        primary,
        offset,
        address: Address {
            ip,
            port,
            tls_port,
            bus_port,
        },
        flags,
        marks,
        cluster_is_down: state != 0,
    };
    let body = input.body(&header, [entries, extensions])?;
    match input.0 {
        [] => Ok(Some(Message { header, body })),
        _ => Err(Malformed::Length),
    }
}

struct Writer(Vec<u8>);

impl Writer {
    fn put(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend_from_slice(bytes.as_ref());
        self
    }

    fn shorts<const N: usize>(&mut self, numbers: [u16; N]) -> &mut Self {
        self.put(numbers.map(u16::to_be_bytes).as_flattened())
    }

    /// In a field of `len` bytes, which ends in a NUL.
    fn text(&mut self, text: &str, len: usize) -> &mut Self {
        let end = self.0.len() + len;
        self.put(&text.as_bytes()[..text.len().min(len - 1)]);
        self.0.resize(end, 0);
        self
    }

    /// Fills in the length of what began at `start`, which stands at `field`.
    fn close(&mut self, start: usize, field: usize) {
        let length = (self.0.len() - start) as u32;
        self.0[field..field + 4].copy_from_slice(&length.to_be_bytes());
    }

    fn extension(&mut self, extension: &Extension) {
        let start = self.0.len();
        let padded = |text: &str| (text.len() + 1).next_multiple_of(8);
        match extension {
            Extension::Hostname(text) => self.shorts([0, 0, HOSTNAME, 0]).text(text, padded(text)),
            Extension::Name(text) => self.shorts([0, 0, NAME, 0]).text(text, padded(text)),
            Extension::Forgotten(id, seconds) => self
                .shorts([0, 0, FORGOTTEN, 0])
                .put(id.as_bytes())
                .put(seconds.to_be_bytes()),
            Extension::Shard(id) => self.shorts([0, 0, SHARD, 0]).put(id.as_bytes()),
            Extension::Secret(secret) => self.shorts([0, 0, SECRET_OR_CLIENT_IP, 0]).put(secret),
            Extension::ClientIp(text) => self
                .shorts([0, 0, SECRET_OR_CLIENT_IP, 0])
                .text(text, padded(text)),
        };
        self.close(start, start);
    }

    fn body(&mut self, body: &Body) {
        match body {
            Body::Empty => {}
            Body::Heartbeat(gossip, extensions) => {
                for entry in gossip {
                    let Address {
                        ip,
                        port,
                        tls_port,
                        bus_port,
                    } = &entry.address;
                    self.put(entry.id.as_bytes())
                        .put(entry.ping_sent_seconds.to_be_bytes())
                        .put(entry.pong_received_seconds.to_be_bytes())
                        .text(ip, IP_BYTES)
                        .shorts([*port, *bus_port, entry.flags, *tls_port, 0]);
                }
                extensions
                    .iter()
                    .for_each(|extension| self.extension(extension));
            }
            Body::Failed(id) => _ = self.put(id.as_bytes()),
            Body::Published { channel, message } => {
                let lengths = [channel, message].map(|part| (part.len() as u32).to_be_bytes());
                self.put(lengths.as_flattened()).put(channel).put(message);
            }
            Body::Claim(id, epoch, slots) => {
                _ = self
                    .put(epoch.to_be_bytes())
                    .put(id.as_bytes())
                    .put(slots.as_bytes())
            }
        }
    }
}

pub fn encode(Message { header, body }: &Message) -> Vec<u8> {
    let (entries, extensions) = match body {
        Body::Heartbeat(gossip, extensions) => (gossip.len() as u16, extensions.len() as u16),
        _ => (0, 0),
    };
    let Address {
        ip,
        port,
        tls_port,
        bus_port,
    } = &header.address;
    let counters = [header.current_epoch, header.config_epoch, header.offset];
    let mut out = Writer(Vec::with_capacity(2 * HEADER_BYTES));
    out.put(SIGNATURE)
        .shorts([0, 0, VERSION, *port, header.kind as u16, entries])
        .put(
            counters
                .map(|counter| counter.min(MAX_COUNTER).to_be_bytes())
                .as_flattened(),
        )
        .put(header.sender.as_bytes())
        .put(header.slots.as_bytes())
        .put(header.primary.as_ref().map_or(&[0; _], NodeId::as_bytes))
        .text(ip, IP_BYTES)
        .shorts([extensions])
        .put([0; RESERVED_BYTES])
        .shorts([*tls_port, *bus_port, header.flags])
        .put([header.cluster_is_down.into(), header.marks, 0, 0])
        .body(body);
    out.close(0, SIGNATURE.len());
    out.0
}

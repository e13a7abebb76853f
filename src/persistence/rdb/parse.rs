//! Reads a snapshot a record at a time.

use super::decode::Decoder;
use super::error::{Cause, Decoded, LoadError, ensure};
use super::format::{self, Dialect, opcode, tag};
use super::load::LoadOptions;
use super::module;
use super::read_value::{Context, read_value};
use crate::db::{Access, AccessPolicy, Entry, MAX_KEY_BYTES};
use crate::persistence::Input;
use crate::slot::HashSlot;
use crate::sys::UnixMs;

pub enum Record {
    Key(Entry),
    /// A collection with no elements, which is skipped.
    EmptyKey,
    Aux(Vec<u8>, Vec<u8>),
    Function(Vec<u8>),
    /// What a module kept apart from its keys, such as the definitions of search indexes. It is skipped.
    ModuleData(String),
    SelectDb(usize),
    /// How many keys the selected database claims to have.
    ResizeDb(usize),
    ResizeSlot(HashSlot, usize),
    End {
        was_checksummed: bool,
    },
}

pub struct Parser<'a> {
    from: Decoder<'a>,
    options: LoadOptions,
    context: Context,
    key: Vec<u8>,
    is_in_value: bool,
}

impl<'a> Parser<'a> {
    /// Reads the header. `input` must be at its start.
    pub fn new(input: Input<'a>, options: LoadOptions) -> Result<Self, LoadError> {
        let mut from = Decoder::new(input);
        from.mended = Some(Default::default());
        let context = read_header(&mut from).map_err(|cause| LoadError {
            cause,
            offset: 0,
            key: None,
        })?;
        Ok(Self {
            from,
            options,
            context,
            key: Vec::new(),
            is_in_value: false,
        })
    }

    pub fn dialect(&self) -> Dialect {
        self.context.dialect
    }

    #[inline]
    pub fn offset(&self) -> u64 {
        self.from.input.offset()
    }

    pub fn into_input(self) -> Input<'a> {
        self.from.input
    }

    #[inline]
    pub fn next_record(&mut self) -> Result<Record, LoadError> {
        self.read_record().map_err(|cause| self.error(cause))
    }

    #[cold]
    pub(super) fn error(&self, cause: Cause) -> LoadError {
        LoadError {
            cause,
            offset: self.offset(),
            key: (self.is_in_value && self.options.names_keys).then(|| self.key.clone()),
        }
    }

    #[inline]
    fn read_record(&mut self) -> Decoded<Record> {
        let LoadOptions {
            steady: now,
            access: policy,
            ..
        } = self.options;
        let (mut deadline, mut access) = (None, policy.fresh(now));
        // A record before a key can rule the key out, which must be read to be named.
        let mut refusal = None;
        let (from, is_valkey) = (&mut self.from, self.context.dialect == Dialect::Valkey);
        loop {
            match from.byte()? {
                opcode::DEADLINE_MS => deadline = Some(from.time()?),
                opcode::DEADLINE_SECONDS => {
                    deadline = Some(UnixMs(i64::from(i32::from_le_bytes(from.array()?)) * 1000))
                }
                opcode::IDLE => {
                    let seconds = from.length()?;
                    if policy == AccessPolicy::Recency {
                        access = Access::idle(now, seconds);
                    }
                }
                opcode::FREQUENCY => {
                    let frequency = from.byte()?;
                    if policy != AccessPolicy::Recency {
                        access = Access::counted(now, frequency);
                    }
                }
                opcode::SLOT_INFO => {
                    let (slot, keys, _with_deadlines) =
                        (from.length()?, from.length()?, from.length()?);
                    if let (Some(slot), Ok(keys)) = (HashSlot::new(slot as i64), keys.try_into()) {
                        return Ok(Record::ResizeSlot(slot, keys));
                    }
                }
                opcode::RESIZE_DB => {
                    let (keys, _with_deadlines) = (from.count()?, from.count()?);
                    return Ok(Record::ResizeDb(keys));
                }
                opcode::SELECT_DB => return Ok(Record::SelectDb(from.count()?)),
                opcode::AUX => {
                    return Ok(Record::Aux(
                        from.string()?.to_vec(),
                        from.string()?.to_vec(),
                    ));
                }
                opcode::FUNCTION => return Ok(Record::Function(from.string()?.to_vec())),
                opcode::FUNCTION_PRE_RELEASE => {
                    return Err(Cause::Corrupt("Pre-release function format not supported"));
                }
                opcode::MODULE_AUX => return module::skip_auxiliary(from).map(Record::ModuleData),
                opcode::VALKEY_UPDATE if is_valkey => {
                    return Err(unsupported("the commands in Valkey's forkless snapshots"));
                }
                opcode::VALKEY_SLOT_IMPORT if is_valkey => {
                    return Err(unsupported("Valkey's unfinished slot import"));
                }
                opcode::HASH_TEMPLATE => self.context.templates.read_definition(from)?,
                opcode::KEY_METADATA => refusal = module::skip_key_metadata(from)?.or(refusal),
                opcode::NEVER_EVICT if !is_valkey => refusal = Some(unsupported("BLESS NO-EVICT")),
                opcode::END => return self.read_end(),
                tag => {
                    self.read_name()?;
                    refusal.map_or(Ok(()), Err)?;
                    // Redis takes -1 to mean no deadline.
                    return self.read_key(tag, deadline.filter(|time| time.0 != -1), access);
                }
            }
        }
    }

    #[inline]
    fn read_name(&mut self) -> Decoded<()> {
        self.from.string_into(&mut self.key)?;
        ensure(self.key.len() <= MAX_KEY_BYTES, "a key is longer than 4 GB")?;
        self.is_in_value = true;
        Ok(())
    }

    #[inline]
    fn read_key(&mut self, tag: u8, deadline: Option<UnixMs>, access: Access) -> Decoded<Record> {
        let record = if tag == tag::STRING {
            Record::Key(Entry::string(
                &self.key,
                self.from.string()?,
                deadline,
                access,
            ))
        } else {
            let value = read_value(&mut self.from, tag, &self.context, &self.options.limits)?;
            self.report_mended();
            match value {
                value if value.is_vacant() => Record::EmptyKey,
                value => Record::Key(Entry::new(&self.key, value, deadline, access)),
            }
        };
        self.is_in_value = false;
        Ok(record)
    }

    fn report_mended(&mut self) {
        while let Some(flaw) = self
            .from
            .mended
            .as_mut()
            .and_then(|flaws| flaws.pop_first())
        {
            match self.options.names_keys {
                true => log::warn!("Corrected in the key '{}': {flaw}", self.key.escape_ascii()),
                false => log::warn!("Corrected in a key: {flaw}"),
            }
        }
    }

    fn read_end(&mut self) -> Decoded<Record> {
        if self.context.version < format::FIRST_WITH_CHECKSUM {
            return Ok(Record::End {
                was_checksummed: false,
            });
        }
        let computed = self.from.input.checksum();
        let stored = u64::from_le_bytes(self.from.array()?);
        let was_checksummed = self.options.verify_checksum && stored != 0;
        if was_checksummed && stored != computed {
            return Err(Cause::Checksum { stored, computed });
        }
        Ok(Record::End { was_checksummed })
    }
}

fn unsupported(name: &str) -> Cause {
    Cause::Unsupported(name.into())
}

fn read_header(from: &mut Decoder) -> Decoded<Context> {
    let header = from.array::<9>()?;
    if header.starts_with(format::VALKEY_COMPRESSED) {
        return Err(unsupported(
            "Valkey's compressed (VCS) files: save with 'rdbcompression yes'",
        ));
    }
    let digits = header
        .strip_prefix(b"REDIS")
        .or(header.strip_prefix(b"VALKEY"));
    let version = digits.and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
    Context::of_version(version.ok_or(Cause::Signature)?)
}

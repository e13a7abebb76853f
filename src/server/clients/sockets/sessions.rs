//! The TLS sessions that clients may resume, each for `tls-session-cache-timeout`.

use std::sync::Arc;
use std::time::Instant;

use rustls::server::{NoServerSessionStorage, ServerSessionMemoryCache, StoresServerSessions};

use crate::config::Config;

const USUAL_SESSIONS: usize = 20 << 10;
const MAX_SESSIONS: usize = 1 << 20;
/// What OpenSSL makes of a timeout of 0.
const USUAL_LIFETIME_SECONDS: u64 = 7200;

pub fn cache(config: &Config) -> Arc<dyn StoresServerSessions> {
    if !config.tls_session_caching {
        return Arc::new(NoServerSessionStorage {});
    }
    Arc::new(Sessions {
        // A size of 0 is Redis's "no limit", and rustls allocates its whole table at once.
        stored: ServerSessionMemoryCache::new(match config.tls_session_cache_size {
            0 => USUAL_SESSIONS,
            size => MAX_SESSIONS.min(size as usize),
        }),
        created: Instant::now(),
        lifetime_ms: 1000
            * match config.tls_session_cache_timeout {
                0 => USUAL_LIFETIME_SECONDS,
                seconds => seconds,
            },
    })
}

#[derive(Debug)]
struct Sessions {
    /// Each ends with the age of the cache at which it is over.
    stored: Arc<ServerSessionMemoryCache>,
    created: Instant,
    lifetime_ms: u64,
}

impl Sessions {
    fn age_ms(&self) -> u64 {
        self.created.elapsed().as_millis() as u64
    }

    fn if_fresh(&self, stored: &[u8]) -> Option<Vec<u8>> {
        let (session, end) = stored.split_last_chunk()?;
        (self.age_ms() < u64::from_le_bytes(*end)).then(|| session.to_vec())
    }
}

impl StoresServerSessions for Sessions {
    fn put(&self, key: Vec<u8>, mut session: Vec<u8>) -> bool {
        session.extend((self.age_ms() + self.lifetime_ms).to_le_bytes());
        self.stored.put(key, session)
    }

    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.if_fresh(&self.stored.get(key)?)
    }

    fn take(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.if_fresh(&self.stored.take(key)?)
    }

    fn can_cache(&self) -> bool {
        true
    }
}

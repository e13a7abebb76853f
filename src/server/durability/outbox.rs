//! The bytes of a snapshot without fork, on their way through a helper thread to a file or a socket.

use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::sink::Sink;
use crate::server::env::Worker;

/// The job stops making bytes while this many wait.
const FULL_BYTES: usize = 2 << 20;

#[derive(Default)]
enum State {
    #[default]
    Open,
    /// Cancelled, or the result has been taken.
    Closed,
    Ended(io::Result<()>),
}

struct Shared {
    sink: Mutex<Sink>,
    /// Held only for moments, but across the renaming: a cancelled snapshot never replaces a file.
    state: Mutex<State>,
    queued_bytes: AtomicUsize,
    /// Pieces that have been written. A new one would cost the loop a fault for each page.
    spare: Mutex<Vec<Vec<u8>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Shared {
    fn is_open(&self) -> bool {
        matches!(*lock(&self.state), State::Open)
    }

    fn end(&self, result: io::Result<()>) {
        let mut state = lock(&self.state);
        if let State::Open = *state {
            *state = State::Ended(result);
        }
    }

    fn keep_spare(&self, mut piece: Vec<u8>) {
        let mut spare = lock(&self.spare);
        if spare
            .iter()
            .chain([&piece])
            .map(Vec::capacity)
            .sum::<usize>()
            <= 2 * FULL_BYTES
        {
            piece.clear();
            spare.push(piece);
        }
    }

    fn finish(&self) -> io::Result<()> {
        let still_open = || Some(lock(&self.state)).filter(|state| matches!(**state, State::Open));
        lock(&self.sink).finish(still_open).map(drop)
    }
}

/// Writing to it never waits and never fails; [`Outbox::take_result`] tells of an error.
#[derive(Clone)]
pub struct Outbox {
    shared: Arc<Shared>,
    worker: Worker,
}

impl Outbox {
    pub fn new(sink: Sink, worker: Worker) -> Self {
        let shared = Shared {
            sink: Mutex::new(sink),
            state: Mutex::default(),
            queued_bytes: AtomicUsize::new(0),
            spare: Mutex::default(),
        };
        Self {
            shared: Arc::new(shared),
            worker,
        }
    }

    pub fn queued_bytes(&self) -> usize {
        self.shared.queued_bytes.load(Relaxed)
    }

    pub fn is_full(&self) -> bool {
        self.queued_bytes() >= FULL_BYTES
    }

    /// Has all that was written made durable.
    pub fn finish(&self) {
        let shared = Arc::clone(&self.shared);
        self.worker.submit(move || {
            if shared.is_open() {
                shared.end(shared.finish());
            }
        });
    }

    /// Once it has failed, or finished. It never waits for the helper.
    pub fn take_result(&self) -> Option<io::Result<()>> {
        let mut state = self
            .shared
            .state
            .try_lock()
            .ok()
            .filter(|state| matches!(**state, State::Ended(_)))?;
        match std::mem::replace(&mut *state, State::Closed) {
            State::Ended(result) => Some(result),
            _ => None,
        }
    }

    /// Drops what is queued, and leaves closing the file to the helper.
    pub fn close(&self) {
        *lock(&self.shared.state) = State::Closed;
        let shared = Arc::clone(&self.shared);
        self.worker.submit(move || drop(shared));
    }
}

impl Write for Outbox {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let shared = Arc::clone(&self.shared);
        // The loop never waits for the helper, which may have been preempted.
        let spare = shared
            .spare
            .try_lock()
            .ok()
            .and_then(|mut spare| spare.pop());
        let mut piece = spare.unwrap_or_default();
        piece.extend_from_slice(bytes);
        shared.queued_bytes.fetch_add(piece.len(), Relaxed);
        self.worker.submit(move || {
            if shared.is_open()
                && let Err(error) = lock(&shared.sink).write_all(&piece)
            {
                shared.end(Err(error));
            }
            shared.queued_bytes.fetch_sub(piece.len(), Relaxed);
            shared.keep_spare(piece);
        });
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

//! The event loop, after Redis's `ae`: a before-sleep step, then file events, then time events.
//!
//! Readiness is edge-triggered: an event is reported once, and its handler must remember it
//! until the source is drained. A turn may be started from inside another.

mod polling;
mod timers;

use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use mio::{Events, Poll, Registry, Token};

pub use polling::Polling;
pub use timers::{TimerId, Timers};

const MAX_EVENTS_PER_TURN: usize = 1024;

#[derive(Clone, Copy)]
pub struct Readiness {
    pub readable: bool,
    pub writable: bool,
    /// A short read usually means that a socket is drained. Not so if the peer has closed, the
    /// connection has failed, or urgent data has come, at which a read stops.
    pub needs_draining: bool,
}

pub struct Reactor<T> {
    poll: Poll,
    events: Events,
    /// Reported but not yet handled. A turn started inside another takes these up too.
    pending: VecDeque<(Token, Readiness)>,
    pub timers: Timers<T>,
    pub polling: Polling,
    woke: Duration,
}

impl<T> Reactor<T> {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            poll: Poll::new()?,
            events: Events::with_capacity(MAX_EVENTS_PER_TURN),
            pending: VecDeque::new(),
            timers: Timers::default(),
            polling: Polling::default(),
            woke: Duration::ZERO,
        })
    }

    pub fn registry(&self) -> &Registry {
        self.poll.registry()
    }

    /// The uptime at which the last sleep ended.
    pub fn woke(&self) -> Duration {
        self.woke
    }

    /// Returns whether there are events. A signal ends the sleep without any.
    #[inline]
    fn collect(&mut self, sleep: Duration) -> io::Result<bool> {
        match self.poll.poll(&mut self.events, Some(sleep)) {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => Err(error),
            _ => Ok(!self.events.is_empty()),
        }
    }

    /// Spends the first part of the sleep awake.
    fn poll_then_sleep(&mut self, sleep: Duration) -> io::Result<bool> {
        // What is there already would have cost no sleep either, so it says nothing of polling.
        if self.collect(Duration::ZERO)? {
            return Ok(true);
        }
        let (began, limit) = (Instant::now(), self.polling.limit().min(sleep));
        let (found, spent) = loop {
            let (found, spent) = (self.collect(Duration::ZERO)?, began.elapsed());
            if found || spent >= limit {
                break (found, spent);
            }
        };
        self.polling.record(spent, found);
        Ok(found || self.collect(sleep.saturating_sub(spent))?)
    }

    fn wait(&mut self, sleep: Duration) -> io::Result<()> {
        let found = if sleep.is_zero() || !self.pending.is_empty() {
            self.collect(Duration::ZERO)?
        } else if self.polling.is_due() {
            self.poll_then_sleep(sleep)?
        } else {
            self.collect(sleep)?
        };
        if found {
            self.polling.note_events();
        }
        self.pending.extend(self.events.iter().map(|event| {
            let needs_draining = event.is_read_closed() || event.is_error() || event.is_priority();
            let readiness = Readiness {
                readable: event.is_readable() || needs_draining,
                writable: event.is_writable() || event.is_write_closed(),
                needs_draining,
            };
            (event.token(), readiness)
        }));
        Ok(())
    }
}

/// The owner of a reactor, and the receiver of its events. Times are monotonic, from any origin.
pub trait EventLoop {
    type TimeEvent;

    fn reactor(&mut self) -> &mut Reactor<Self::TimeEvent>;

    fn uptime(&self) -> Duration;

    /// Finishes the turn's work, and returns the longest sleep that what is left allows.
    fn before_sleep(&mut self) -> Duration;

    fn after_sleep(&mut self);

    fn on_file_event(&mut self, token: Token, readiness: Readiness);

    fn on_time_event(&mut self, event: Self::TimeEvent);

    /// Sleeps until something happens, and handles it.
    fn turn(&mut self) -> io::Result<()> {
        let mut sleep = self.before_sleep();
        if let Some(due) = self.reactor().timers.next_due() {
            sleep = sleep.min(due.saturating_sub(self.uptime()));
        }
        self.handle_file_events(sleep)?;
        let now = self.uptime();
        while let Some(event) = self.reactor().timers.pop_due(now) {
            self.on_time_event(event);
        }
        Ok(())
    }

    /// The middle of a turn. Long work calls it to stay responsive without running timers.
    fn handle_file_events(&mut self, sleep: Duration) -> io::Result<()> {
        self.reactor().wait(sleep)?;
        self.after_sleep();
        self.reactor().woke = self.uptime();
        while let Some((token, readiness)) = self.reactor().pending.pop_front() {
            self.on_file_event(token, readiness);
        }
        Ok(())
    }
}

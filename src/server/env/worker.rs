//! Helper threads: one for each kind of wait, so that none queues behind another.
//!
//! A helper is handed only what is already cut loose from the server, and never logs.

use std::sync::{Arc, mpsc};
use std::{io, thread};

use mio::{Registry, Waker};

use super::WAKE;
use crate::sys::allocator;

type Task = Box<dyn FnOnce() + Send>;

/// Starts the threads, which share the one waker that a poll can have.
pub struct Helpers(Arc<Waker>);

impl Helpers {
    pub fn new(registry: &Registry) -> io::Result<Self> {
        Ok(Self(Arc::new(Waker::new(registry, WAKE)?)))
    }

    pub fn spawn(&self, name: &str) -> io::Result<Worker> {
        let (waker, (tasks, queue)) = (Arc::clone(&self.0), mpsc::channel::<Task>());
        thread::Builder::new()
            .name(name.to_owned())
            .spawn(move || {
                for task in queue {
                    task();
                    allocator::report_helper_usage();
                    // If the wake-up is lost, the next cron tick notices the result.
                    _ = waker.wake();
                }
            })?;
        Ok(Worker(tasks))
    }
}

/// A thread that runs tasks in order, and wakes the loop after each.
#[derive(Clone)]
pub struct Worker(mpsc::Sender<Task>);

impl Worker {
    pub fn submit(&self, task: impl FnOnce() + Send + 'static) {
        if let Err(mpsc::SendError(task)) = self.0.send(Box::new(task)) {
            task();
        }
    }
}

//! The hooks that save and load.

use std::time::Duration;

use log::{info, warn};

use crate::commands::prelude::*;
use crate::server::durability::Job;
use crate::server::{Freeing, Merging};

/// A load inside a load would save, or install, half a dataset.
fn refuse_while_loading(call: &mut ServerCall) -> Result<(), Error> {
    call.server
        .durability
        .loading()
        .map_or(Ok(()), |_| Err(Error::Loading))
}

pub fn reload(call: &mut ServerCall) -> Outcome {
    refuse_while_loading(call)?;
    let (mut save, mut merging) = (true, Merging::default());
    for option in &call.args[2..] {
        match &*option.keyword() {
            "nosave" => save = false,
            "noflush" => merging.on_top = true,
            "merge" => merging.replace = true,
            _ => return Err(AdminError::ReloadOption.into()),
        }
    }
    let server = &mut *call.server;
    if save {
        server.cancel(Job::Snapshot);
        server.save().map_err(AdminError::Save)?;
    }
    let loaded = server
        .load_snapshot(merging)
        .inspect_err(|error| warn!("DEBUG RELOAD: {error}"));
    loaded.or(Err(AdminError::Load("RDB dump")))?;
    info!("DB reloaded by DEBUG RELOAD");
    Ok(call.reply.ok())
}

pub fn load_aof(call: &mut ServerCall) -> Outcome {
    refuse_while_loading(call)?;
    let server = &mut *call.server;
    let (keyspace, mut audience) = server.keys();
    keyspace.flush(0..keyspace.dbs().len(), Freeing::Now, &mut audience);
    _ = server.replace_libraries(Vec::new());
    server
        .load_aof()
        .inspect_err(|error| warn!("DEBUG LOADAOF: {error}"))
        .or(Err(AdminError::Load("AOF files")))?;
    server.keyspace.count_saved(u64::MAX);
    info!("Append Only File loaded by DEBUG LOADAOF");
    Ok(call.reply.ok())
}

pub fn delay_aof_flush(call: &mut ServerCall) -> Outcome {
    call.server.debug_hooks().aof_flush_delay = Duration::from_micros(call.args[2].count()? as u64);
    Ok(call.reply.ok())
}

pub fn change_replication_id(call: &mut ServerCall) -> Outcome {
    call.server.replication.change_id();
    Ok(call.reply.ok())
}

pub fn replicate(call: &mut ServerCall) -> Outcome {
    let (command, db) = (&call.args[2..], call.client().db);
    call.server.stream.push_for_replicas(db, command);
    Ok(call.reply.ok())
}

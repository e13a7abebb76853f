//! Asking for a snapshot, a rewrite of the AOF, or a backup.

use super::prelude::*;
use crate::error::BackupError;
use crate::server::durability::{Durability, Job, Source};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", category: None, commands: &[
    container("backup", &[
        server_command("abort", 2, |call| step(call, |durability, source| durability.abort_backup(source.audience.stream, source.audience.env))).flags(&[Admin, NoScript])
            .about("Gives up the backup, and removes its files."),
        server_command("cleanup", 2, |call| step(call, |durability, source| durability.clean_up_backup(source.audience.env))).flags(&[Admin, NoScript])
            .about("Removes a sealed backup."),
        server_command("list", 2, list_backup).flags(&[Admin, Stale])
            .about("Lists the files of the backup that are ready to be copied."),
        server_command("seal", 2, |call| step(call, |durability, source| durability.seal_backup(source.audience.stream, source.audience.env))).flags(&[Admin, NoScript])
            .about("Ends the backup with the data as it is now."),
        server_command("start", 2, |call| step(call, Durability::start_backup)).flags(&[Admin, NoScript])
            .about("Writes a base file in the background, and then logs the writes that follow."),
        server_command("status", 2, backup_status).flags(&[Admin, Stale])
            .about("Tells how far the backup is."),
    ]).about("Makes a backup while the server runs."),
    server_command("bgrewriteaof", 1, bgrewriteaof).flags(&[Admin, NoScript, NoAsyncLoading])
        .about("Compacts the append-only file in the background."),
    server_command("bgsave [SCHEDULE]", -1, bgsave).flags(&[Admin, NoScript, NoAsyncLoading])
        .about("Writes a snapshot in the background."),
    server_command("lastsave", 1, lastsave).flags(&[Loading, Stale, Fast]).acl(&[Category::Admin, Category::Dangerous]).tips(&[UNSTABLE])
        .about("Tells when the last snapshot was finished."),
    server_command("save", 1, save).flags(&[Admin, NoScript, NoAsyncLoading, NoMulti])
        .about("Writes a snapshot, holding up all clients meanwhile."),
]};

/// The job that is running, unless that is a snapshot.
fn other_job(call: &mut ServerCall) -> Result<Option<Job>, AdminError> {
    match call.server.durability.job() {
        Some(Job::Snapshot | Job::Transfer | Job::SlotMove) => Err(AdminError::SaveInProgress),
        other => Ok(other),
    }
}

fn save(call: &mut ServerCall) -> Outcome {
    other_job(call)?;
    let (keyspace, mut audience) = call.server.keys();
    keyspace.settle_expiry(&mut audience);
    call.server.save().map_err(AdminError::Save)?;
    Ok(call.reply.ok())
}

fn bgsave(call: &mut ServerCall) -> Outcome {
    let may_schedule = match call.args[1..] {
        [] => false,
        [option] if option.is("schedule") => true,
        _ => return Err(Error::Syntax),
    };
    // One begun inside a transaction would save half of it.
    let (rewriting, in_transaction) = (other_job(call)?.is_some(), !call.may_block());
    if in_transaction || (rewriting && may_schedule) {
        call.server.durability.schedule_snapshot();
        return Ok(call.reply.status("Background saving scheduled"));
    }
    if rewriting {
        return Err(AdminError::ChildActive.into());
    }
    let (replication, durability, mut source) = call.server.parts();
    replication
        .start_snapshot(durability, &mut source)
        .map_err(AdminError::Save)?;
    Ok(call.reply.status("Background saving started"))
}

fn bgrewriteaof(call: &mut ServerCall) -> Outcome {
    let (in_transaction, server) = (!call.may_block(), &mut *call.server);
    if server.durability.job() == Some(Job::Rewrite) {
        return Err(AdminError::RewriteInProgress.into());
    }
    if server.durability.job().is_some() || server.durability.holds_rewrites() || in_transaction {
        server.durability.schedule_rewrite();
        return Ok(call
            .reply
            .status("Background append only file rewriting scheduled"));
    }
    let (_, durability, mut source) = server.parts();
    durability
        .start_rewrite(&mut source)
        .or(Err(AdminError::RewriteFailed))?;
    Ok(call
        .reply
        .status("Background append only file rewriting started"))
}

fn lastsave(call: &mut ServerCall) -> Outcome {
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    Ok(reply.integer(server.durability.lastsave().seconds()))
}

fn step(
    call: &mut ServerCall,
    take: fn(&mut Durability, &mut Source) -> Result<(), BackupError>,
) -> Outcome {
    let (_, durability, mut source) = call.server.parts();
    take(durability, &mut source)?;
    Ok(call.reply.ok())
}

fn list_backup(call: &mut ServerCall) -> Outcome {
    let files = call.server.durability.backup().files.iter();
    Ok(call
        .reply
        .bulks(files.map(|path| path.as_os_str().as_encoded_bytes())))
}

fn backup_status(call: &mut ServerCall) -> Outcome {
    let (backup, reply) = (call.server.durability.backup(), &mut *call.reply);
    reply.map(4);
    reply.field("state").bulk(backup.stage.name());
    reply.field("error").bulk(&backup.error);
    reply.field("start_time").integer(backup.started.seconds());
    Ok(reply.field("end_time").integer(backup.ended.seconds()))
}

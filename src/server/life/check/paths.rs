//! Whether this user may write where a server would. The kernel is asked, and nothing is tried.

use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use log::warn;
use rustix::fs::{Access, access};

use super::Report;
use crate::config::Config;
use crate::persistence::aof::Manifest;
use crate::sys::{cause_at, process};

fn allows(path: &Path, wanted: Access) -> Result<(), String> {
    access(path, wanted).map_err(|error| cause_at(path, &io::Error::from(error)))
}

fn can_create(path: &Path) -> Result<(), String> {
    let folder = path.parent().filter(|folder| *folder != Path::new(""));
    allows(
        folder.unwrap_or(Path::new(".")),
        Access::WRITE_OK | Access::EXEC_OK,
    )
}

fn can_write(path: &Path) -> Result<(), String> {
    if path.exists() {
        allows(path, Access::WRITE_OK)
    } else {
        can_create(path)
    }
}

fn can_append_to_aof(config: &Config) -> Result<(), String> {
    let folder = &config.appenddirname;
    can_write(folder)?;
    // Loading reports a manifest that cannot be read, and a file that is missing.
    let manifest = Manifest::read(&folder.join(Manifest::file_name(&config.appendfilename)));
    let last = manifest
        .ok()
        .flatten()
        .and_then(|mut manifest| manifest.increments.pop());
    last.map_or(Ok(()), |part| can_write(&folder.join(part.name)))
}

fn can_make_socket(path: &Path, config: &Config) -> Result<(), String> {
    if path
        .symlink_metadata()
        .is_ok_and(|file| !file.file_type().is_socket())
    {
        return Err(format!("{} is there, and is no socket", path.display()));
    }
    socket2::SockAddr::unix(path).map_err(|error| cause_at(path, &error))?;
    if !config.unixsocketgroup.is_empty() {
        process::group_id(&config.unixsocketgroup).map_err(|error| error.to_string())?;
    }
    can_create(path)
}

/// The working directory must be `dir`.
pub fn check(config: &Config, report: &mut Report) {
    let user = rustix::process::getuid().as_raw();
    let owner = config.dir.metadata().map_or(user, |dir| dir.uid());
    if user == 0 && owner != 0 {
        warn!(
            "Root may write anywhere, but dir belongs to user {owner}: run the check as the server's user"
        );
    }
    let dir = || allows(&config.dir, Access::WRITE_OK);
    let is_kept = config.appendonly
        || config.cluster_enabled
        || config.replicaof.is_some()
        || !config.save.is_empty();
    let nodes = &config.cluster_config_file;
    let needed = [
        ("dir", is_kept.then(dir)),
        (
            "appenddirname",
            config.appendonly.then(|| can_append_to_aof(config)),
        ),
        (
            "cluster-config-file",
            config
                .cluster_enabled
                .then(|| can_write(nodes).and(can_create(nodes))),
        ),
        ("logfile", config.logfile.as_deref().map(can_write)),
        (
            "unixsocket",
            config
                .unixsocket
                .as_deref()
                .map(|path| can_make_socket(path, config)),
        ),
    ];
    let mut writable = Vec::new();
    for (setting, outcome) in needed {
        match outcome {
            Some(Ok(())) => writable.push(setting),
            Some(Err(cause)) => report.fail(format!("Can't write {setting}: {cause}")),
            None => {}
        }
    }
    if !writable.is_empty() {
        report.ok(format!("User {user} may write {}", writable.join(", ")));
    }

    let can_replace = |path: &Path| can_create(path).or_else(|_| can_write(path));
    let optional = [
        ("SAVE", (!is_kept).then(dir)),
        ("Writing pidfile", config.pidfile.as_deref().map(can_write)),
        ("CONFIG REWRITE", config.file.as_deref().map(can_replace)),
        ("ACL SAVE", config.aclfile.as_deref().map(can_replace)),
    ];
    for (action, outcome) in optional {
        if let Some(Err(cause)) = outcome {
            warn!("{action} would fail: {cause}");
        }
    }
}

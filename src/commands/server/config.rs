//! CONFIG: reading and changing settings.

use std::collections::BTreeMap;

use log::{info, warn};

use crate::commands::prelude::*;
use crate::config::{self, Setting};
use crate::sys::cause_at;

#[rustfmt::skip]
pub const ROW: Command = container("config", &[
    server_command("get pattern [pattern ...]", -3, get).flags(ADMIN)
        .about("Reads the settings that match patterns."),
    server_command("resetstat", 2, resetstat).flags(ADMIN).tips(&[TO_NODES, ALL_SUCCEED])
        .about("Sets the statistics back to zero."),
    server_command("rewrite", 2, |call| rewrite(call, false)).flags(ADMIN).tips(&[TO_NODES, ALL_SUCCEED])
        .about("Writes the current settings into the configuration file."),
    server_command("set name value [name value ...]", -4, set).flags(ADMIN).tips(&[TO_NODES, ALL_SUCCEED]).secrets(is_secret)
        .about("Changes settings: all of them, or none."),
]).about("Manages the settings.");

fn is_secret(args: Args, index: usize) -> bool {
    index > 2 && index % 2 == 1 && config::find(args[index - 1]).is_some_and(Setting::is_sensitive)
}

fn get(call: &mut ServerCall) -> Outcome {
    let found: BTreeMap<_, _> = call.args[2..]
        .iter()
        .flat_map(|pattern| config::matching(pattern))
        .collect();
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    reply.map(found.len());
    for (name, setting) in found {
        reply.bulk(name);
        reply.bulk(setting.get(&server.env().config));
    }
    Ok(Replied)
}

fn settable(
    call: &mut ServerCall,
    name: &[u8],
    earlier: &[&Setting],
) -> Result<&'static Setting, Error> {
    let setting = config::find(name).ok_or_else(|| AdminError::UnknownSetting(echo(name)))?;
    if setting.is_refused_while_loading() && call.server.durability.loading().is_some() {
        return Err(Error::Loading);
    }
    let access = call.config().enable_protected_configs;
    let refusal = if setting.is_immutable() {
        "can't set immutable config"
    } else if setting.is_protected() && !call.client().is_granted(access) {
        "can't set protected config"
    } else if earlier.iter().any(|other| other.name == setting.name) {
        "duplicate parameter"
    } else {
        return Ok(setting);
    };
    Err(AdminError::Setting(echo(name), refusal.to_owned()).into())
}

fn set(call: &mut ServerCall) -> Outcome {
    let (pairs, []) = call.args[2..].as_chunks() else {
        return Err(Error::Syntax);
    };
    let mut settings = Vec::new();
    for [name, _] in pairs {
        settings.push(settable(call, name, &settings)?);
    }
    let mut new = call.config().clone();
    for (setting, [name, value]) in settings.iter().zip(pairs) {
        setting
            .set(&mut new, value)
            .map_err(|error| AdminError::Setting(echo(name).to_lowercase(), error.0))?;
    }
    call.server
        .reconfigure(new, &settings)
        .map_err(|(name, error)| AdminError::Setting(name.to_owned(), error))?;
    Ok(call.reply.ok())
}

fn resetstat(call: &mut ServerCall) -> Outcome {
    call.server.reset_stats();
    Ok(call.reply.ok())
}

pub fn rewrite(call: &mut ServerCall, with_defaults: bool) -> Outcome {
    let server = &mut *call.server;
    let path = server
        .env()
        .config
        .file
        .as_ref()
        .ok_or(AdminError::NoConfigFile)?;
    if let Err(error) = config::rewrite(
        &server.env().config,
        &server.services.acl.lines_for_config(&server.env().config),
        with_defaults,
    ) {
        let cause = cause_at(path, &error);
        warn!("CONFIG REWRITE failed: {cause}");
        return Err(AdminError::Rewrite(cause).into());
    }
    info!("CONFIG REWRITE executed with success.");
    Ok(call.reply.ok())
}

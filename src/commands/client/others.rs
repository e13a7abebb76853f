//! Listing, killing, pausing and unblocking clients.

use crate::commands::prelude::*;
use crate::commands::shared::optional;
use crate::server::clients::Class;
use crate::server::clients::pause::{PauseReason, Paused};
use crate::server::{Client, ClientId};

fn class(name: &[u8]) -> Result<Class, AdminError> {
    match &*name.keyword() {
        "normal" => Ok(Class::Normal),
        "pubsub" => Ok(Class::Pubsub),
        "replica" | "slave" => Ok(Class::Replica),
        "master" => Ok(Class::Primary),
        _ => Err(AdminError::ClientType(echo(name))),
    }
}

fn describe(call: &mut ClientCall, ids: &[ClientId]) -> Outcome {
    let reply = &mut *call.reply;
    let lines = ids
        .iter()
        .map(|&id| call.clients[id].describe(call.env) + "\n");
    Ok(reply.text(lines.collect::<String>()))
}

pub fn info(call: &mut ClientCall) -> Outcome {
    describe(call, &[call.id])
}

pub fn list(call: &mut ClientCall) -> Outcome {
    let options = &call.args[2..];
    let clients = &call.clients;
    let ids = match options {
        [] => clients.ids_where(|_| true),
        [option, name] if option.is("type") => {
            let class = class(name)?;
            clients.ids_where(|client| client.class() == class)
        }
        [option, numbers @ ..] if option.is("id") && !numbers.is_empty() => {
            let numbers = numbers
                .iter()
                .map(|number| number.integer().or(Err(AdminError::ClientId)));
            let found = numbers.filter_map(|number| {
                number
                    .map(|number| clients.by_number(number as u64))
                    .transpose()
            });
            found.collect::<Result<_, _>>()?
        }
        _ => return Err(Error::Syntax),
    };
    describe(call, &ids)
}

type Filter<'a> = Box<dyn Fn(&Client) -> bool + 'a>;

/// Also returns the one id that can pass them, if they name one.
fn kill_filters<'a>(call: &mut ServerCall<'a>) -> Result<(Vec<Filter<'a>>, Option<u64>), Error> {
    let (own_id, uptime) = (call.id, call.server.env().clock.uptime());
    let (mut filters, mut skips_self, mut only) = (Vec::<Filter>::new(), true, None);
    let mut options = Options::new(&call.args[2..]);
    while let Some(option) = options.keyword() {
        let value = options.value()?;
        match &*option {
            "id" => {
                let number = value.positive(Error::NotPositive("client-id"))?;
                only = Some(number as u64);
                filters.push(Box::new(move |client| client.id.number() == number as u64));
            }
            "maxage" => {
                value.integer().or(Err(AdminError::MaxAge))?;
                let seconds = value.positive(Error::NotPositive("maxage"))? as u64;
                filters.push(Box::new(move |client| {
                    (uptime - client.created).as_secs() >= seconds
                }));
            }
            "type" => {
                let class = class(value)?;
                filters.push(Box::new(move |client| client.class() == class));
            }
            "user" => {
                let user = call
                    .server
                    .services
                    .acl
                    .user(value)
                    .cloned()
                    .ok_or_else(|| AdminError::NoSuchUser(echo(value)))?;
                filters.push(Box::new(move |client| client.is_user(&user)));
            }
            "addr" => filters.push(Box::new(move |client| client.address().as_bytes() == value)),
            "laddr" => filters.push(Box::new(move |client| {
                client.local_address().as_bytes() == value
            })),
            "skipme" => skips_self = value.either("yes", "no")?,
            _ => return Err(Error::Syntax),
        }
    }
    filters.push(Box::new(move |client| !skips_self || client.id != own_id));
    Ok((filters, only))
}

pub fn kill(call: &mut ServerCall) -> Outcome {
    let (by_address, address) = (call.args.len() == 3, call.args[2]);
    let (filters, only): (Vec<Filter>, _) = match by_address {
        true => (
            vec![Box::new(|client| client.address().as_bytes() == address)],
            None,
        ),
        false => kill_filters(call)?,
    };
    let server = &mut *call.server;
    let passes = |client: &Client| filters.iter().all(|filter| filter(client));
    let victims = match only {
        Some(number) => Vec::from_iter(
            server
                .clients
                .after(number - 1)
                .next()
                .filter(|client| passes(client))
                .map(|client| client.id),
        ),
        None => server.clients.ids_where(passes),
    };
    victims.iter().for_each(|&id| server.clients.kill(id));
    server.free_closed_clients();
    match (by_address, victims.len()) {
        (true, 0) => Err(AdminError::NoSuchClient.into()),
        (true, _) => Ok(call.reply.ok()),
        (false, count) => Ok(call.reply.integer(count)),
    }
}

pub fn pause(call: &mut ClientCall) -> Outcome {
    let only_writes = optional(call, 3)?.map_or(Ok(false), |mode| mode.either("write", "all"));
    let paused = match only_writes.or(Err(AdminError::PauseMode))? {
        true => Paused::Writes,
        false => Paused::All,
    };
    let duration = call.args[2].timeout_in_ms(call.now())?.unwrap_or_default();
    call.services
        .pause
        .start_until(paused, call.env.clock.uptime() + duration);
    Ok(call.reply.ok())
}

pub fn unpause(call: &mut ClientCall) -> Outcome {
    call.services
        .pause
        .end(PauseReason::Command, call.clients, call.env);
    Ok(call.reply.ok())
}

pub fn unblock(call: &mut ServerCall) -> Outcome {
    let with_error = optional(call, 3)?
        .map_or(Ok(false), |reason| reason.either("error", "timeout"))
        .or(Err(AdminError::UnblockReason))?;
    let number = call.args[2].integer()? as u64;
    let server = &mut *call.server;
    let is_blocked = |&id: &ClientId| {
        server.clients[id]
            .blocked
            .as_ref()
            .is_some_and(|wait| wait.is_interruptible())
    };
    let target = server.clients.by_number(number).filter(is_blocked);
    match target {
        Some(id) if with_error => server.fail_blocked(id, Error::Unblocked),
        Some(id) => server.time_out_blocked(id),
        None => {}
    }
    Ok(call.reply.flag(target.is_some()))
}

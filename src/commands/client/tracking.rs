//! The subcommands for client-side caching.

use std::collections::BTreeSet;

use crate::commands::prelude::*;
use crate::server::clients::tracking::{Tracked, TrackingMode};

pub fn tracking(call: &mut ClientCall) -> Outcome {
    let (mut new, mut prefixes) = (Tracked::default(), Vec::new());
    let [mut broadcast, mut opt_in, mut opt_out] = [false; 3];
    let mut options = Options::new(&call.args[3..]);
    while let Some(option) = options.keyword() {
        match &*option {
            "redirect" => {
                let number = options.value()?;
                if new.redirect.is_some() {
                    return Err(AdminError::SecondRedirect.into());
                }
                let target = call.clients.by_number(number.integer()? as u64);
                new.redirect = Some(target.ok_or(AdminError::NoRedirectTarget)?.number());
            }
            "prefix" => prefixes.push(options.value()?),
            "bcast" => broadcast = true,
            "optin" => opt_in = true,
            "optout" => opt_out = true,
            "noloop" => new.no_loop = true,
            _ => return Err(Error::Syntax),
        }
    }
    let id = call.id;
    if !call.args[2].either("on", "off")? {
        call.services.tracking.stop(&mut call.clients[id]);
        return Ok(call.reply.ok());
    }
    if !broadcast && !prefixes.is_empty() {
        return Err(AdminError::PrefixWithoutBroadcast.into());
    }
    let old = call.client().tracked.as_deref();
    new.mode = choose_mode(broadcast, opt_in, opt_out, old.map(|old| old.mode))?;
    check_overlaps(&prefixes, old)?;
    if broadcast && prefixes.is_empty() {
        prefixes.push(b"");
    }
    call.services
        .tracking
        .start(&mut call.clients[id], new, &prefixes);
    Ok(call.reply.ok())
}

fn choose_mode(
    broadcast: bool,
    opt_in: bool,
    opt_out: bool,
    old: Option<TrackingMode>,
) -> Result<TrackingMode, AdminError> {
    if old.is_some_and(|old| (old == TrackingMode::Broadcast) != broadcast) {
        return Err(AdminError::TrackingModeSwitch("BCAST mode on/off"));
    }
    match (broadcast, opt_in, opt_out, old) {
        (true, false, false, _) => Ok(TrackingMode::Broadcast),
        (true, ..) => Err(AdminError::OptionWithBroadcast),
        (_, true, true, _) => Err(AdminError::OptInAndOut),
        (_, true, _, Some(TrackingMode::OptOut)) | (_, _, true, Some(TrackingMode::OptIn)) => {
            Err(AdminError::TrackingModeSwitch("OPTIN/OPTOUT mode"))
        }
        (_, true, ..) => Ok(TrackingMode::OptIn),
        (_, _, true, _) => Ok(TrackingMode::OptOut),
        _ => Ok(TrackingMode::Reads),
    }
}

/// A prefix that overlaps one of a set without overlaps does so with a neighbour in sorted order.
fn overlapping<'a>(known: &'a BTreeSet<Vec<u8>>, prefix: &[u8]) -> Option<&'a Vec<u8>> {
    let before = known
        .range(..prefix.to_vec())
        .next_back()
        .filter(|before| prefix.starts_with(before));
    before.or(known
        .range(prefix.to_vec()..)
        .next()
        .filter(|after| after.starts_with(prefix)))
}

fn check_overlaps(prefixes: &[&[u8]], old: Option<&Tracked>) -> Result<(), AdminError> {
    let mut provided = BTreeSet::new();
    for prefix in prefixes {
        if let Some(existing) = old.and_then(|old| overlapping(&old.prefixes, prefix)) {
            return Err(AdminError::PrefixOverlap(
                echo(prefix),
                echo(existing),
                "an existing",
            ));
        }
        if let Some(earlier) = overlapping(&provided, prefix) {
            return Err(AdminError::PrefixOverlap(
                echo(earlier),
                echo(prefix),
                "another provided",
            ));
        }
        provided.insert(prefix.to_vec());
    }
    Ok(())
}

pub fn caching(call: &mut ClientCall) -> Outcome {
    let answer = call.args[2];
    let tracked = call
        .client()
        .tracked
        .as_mut()
        .ok_or(AdminError::CachingWithoutTracking)?;
    match (answer.either("yes", "no")?, tracked.mode) {
        (true, TrackingMode::OptIn) | (false, TrackingMode::OptOut) => tracked.exception = true,
        (true, _) => return Err(AdminError::CachingMode("YES", "OPTIN").into()),
        (false, _) => return Err(AdminError::CachingMode("NO", "OPTOUT").into()),
    }
    Ok(call.reply.ok())
}

pub fn getredir(call: &mut ClientCall) -> Outcome {
    let number = call.client().redirect_number();
    Ok(call.reply.integer(number))
}

pub fn trackinginfo(call: &mut ClientCall) -> Outcome {
    let id = call.id;
    let reply = &mut *call.reply;
    let client = &call.clients[id];
    let flags = client.tracked.as_ref().map_or(vec!["off"], |tracked| {
        let (opt_in, opt_out) = (
            tracked.mode == TrackingMode::OptIn,
            tracked.mode == TrackingMode::OptOut,
        );
        let flags = [
            ("on", true),
            ("bcast", tracked.mode == TrackingMode::Broadcast),
            ("optin", opt_in),
            ("caching-yes", opt_in && tracked.exception),
            ("optout", opt_out),
            ("caching-no", opt_out && tracked.exception),
            ("noloop", tracked.no_loop),
            ("broken_redirect", tracked.redirect_broken),
        ];
        flags
            .into_iter()
            .filter_map(|(name, set)| set.then_some(name))
            .collect()
    });
    reply.map(3);
    reply.field("flags").set(flags.len());
    flags.iter().for_each(|flag| _ = reply.bulk(flag));
    reply.field("redirect").integer(client.redirect_number());
    Ok(reply
        .field("prefixes")
        .bulks(client.tracked.iter().flat_map(|tracked| &tracked.prefixes)))
}

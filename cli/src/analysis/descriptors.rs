//! The descriptors that a process left open.

use crate::model::{Descriptor, Descriptors};
use crate::records::Execution;
use crate::symbols::Symbols;
use heapward_wire::record;
use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

pub fn of(execution: &Execution, symbols: &mut Symbols) -> Option<Descriptors> {
    let (open, standard) = execution.descriptor_counts?;
    // A process lists them twice if its call of `daemon` fails.
    let latest: BTreeMap<_, _> = execution.descriptors.iter().map(|recorded| (recorded.number, recorded)).collect();
    Some(Descriptors { open, standard, listed: latest.values().map(|recorded| describe(recorded, symbols)).collect() })
}

fn describe(recorded: &record::Descriptor, symbols: &mut Symbols) -> Descriptor {
    let (family, addresses) = socket(recorded.addresses).unzip();
    Descriptor {
        number: recorded.number,
        target: addresses.unwrap_or_else(|| String::from_utf8_lossy(recorded.target).into()),
        family,
        inherited: recorded.inherited,
        call: recorded.opened.map(|(call, _)| call.into()),
        stack: recorded.opened.map(|(_, stack)| symbols.stack(stack)).unwrap_or_default(),
    }
}

/// Its family and its addresses, both as Valgrind writes them.
fn socket([own, peer]: [&[u8]; 2]) -> Option<(String, String)> {
    let (&family, rest) = own.split_first_chunk()?;
    let pair = |parse: fn(&[u8]) -> Option<IpAddr>| {
        let address = |bytes: &[u8]| {
            let port = u16::from_be_bytes(*bytes.get(2..)?.first_chunk()?);
            Some(SocketAddr::new(parse(bytes)?, port).to_string()).filter(|_| port != 0)
        };
        format!("{} <-> {}", address(own).unwrap_or("<unbound>".into()), address(peer).unwrap_or("unbound".into()))
    };
    Some(match u16::from_ne_bytes(family).into() {
        libc::AF_INET => ("AF_INET".into(), pair(|bytes| Some((*bytes.get(4..)?.first_chunk::<4>()?).into()))),
        libc::AF_INET6 => ("AF_INET6".into(), pair(|bytes| Some((*bytes.get(8..)?.first_chunk::<16>()?).into()))),
        libc::AF_UNIX => {
            let name = String::from_utf8_lossy(rest);
            // A name in the abstract namespace starts with a zero byte.
            let name = name.trim_end_matches('\0').replace('\0', "@");
            ("AF_UNIX".into(), if name.is_empty() { "<unknown>".into() } else { name })
        }
        other => (format!("pf-{other}"), String::new()),
    })
}

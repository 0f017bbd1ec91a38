//! Finds the threads' descriptors, those of finished threads too, through glibc's lists. The
//! mappings would not tell: the kernel merges a stack with its neighbours.

use crate::leak::list::{List, Outcome, Span};
use crate::leak::reader::{self, Buffer, Reader};
use crate::sys::context::descriptor::{Contents, SEARCHED_BYTES};
use crate::sys::context::image;
use crate::sys::loader;
use heapward_wire::finding::Unchecked;

/// Ends the walk of a list that the program has damaged.
const MOST_THREADS: usize = 1 << 18;

pub fn read<'a>(address: usize, reader: &mut Reader, buffer: &'a mut Buffer) -> Option<Contents<'a>> {
    Contents::new(address, reader.front(address..address + SEARCHED_BYTES, buffer))
}

/// Their addresses. Any word of the loader's data may be the head of a list.
pub fn find(touched: &[Span], reader: &mut Reader) -> Result<List<usize>, Unchecked> {
    let from = |addr: usize| &touched[touched.partition_point(|span| span.end <= addr)..];
    let is_touched = |&addr: &usize| from(addr).first().is_some_and(|span| span.start <= addr);
    let follow = |link| Contents::address_from_link(link).filter(is_touched);

    let (mut firsts, loader) = (List::new(), image::module_at(loader::base()).unwrap_or(0..0));
    Outcome::of(|outcome| {
        for span in from(loader.start).iter().take_while(|span| span.start < loader.end) {
            reader.for_each_piece(span.start.max(loader.start)..span.end.min(loader.end), |bytes| {
                reader::words(bytes).filter_map(follow).for_each(|first| outcome.unless_failed(|| firsts.push(first)));
            });
        }
    })?;

    let (mut found, mut buffer) = (List::new(), Buffer::new());
    for &first in firsts.iter() {
        let mut next = Some(first);
        while let Some(address) = next.filter(|_| found.len() < MOST_THREADS)
            && let Some(contents) = read(address, reader, &mut buffer)
        {
            found.push(address)?;
            next = follow(contents.next_link()).filter(|&next| next != first);
        }
    }
    found.sort_unstable();
    let mut last = 0;
    found.retain(|address| core::mem::replace(&mut last, address) != address);
    Ok(found)
}

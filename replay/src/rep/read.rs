//! Checks `.rep` text and turns it into a trace.

use super::lines::Lines;
use crate::trace::Writer;
use anyhow::{Context, Result, bail, ensure};
use foldhash::HashMap;
use heapward_wire::finding::Function;
use heapward_wire::trace::{Event, LARGEST_BLOCK};
use std::io::{Read, Write};

const MOST_OPERATIONS: u64 = 1 << 40;
/// Ids may have gaps, but a header that counts this many more ids than operations is nonsense.
const MOST_SPARE_IDS: u64 = 1 << 20;
const CANNOT_WRITE: &str = "cannot write a temporary file; set TMPDIR to a better place";

/// The three versions of the lab agree only on the second and third number.
struct Header {
    ids: u64,
    operations: u64,
    operations_line: u64,
    last_line: u64,
}

impl Header {
    fn read(lines: &mut Lines<impl Read>) -> Result<Self> {
        let mut last_line = 0;
        let mut field = |what: &str| {
            let ended = || format!("line {}: the file ends inside the four-line header", last_line + 1);
            let (line, text) = lines.next()?.with_context(ended)?;
            last_line = line;
            anyhow::Ok((line, number(text, what).with_context(|| format!("line {line}"))?))
        };
        field("the first number of a .rep header")?;
        let (ids_line, ids) = field("the number of ids")?;
        let (operations_line, operations) = field("the number of operations")?;
        field("the last number of a .rep header")?;
        ensure!(operations <= MOST_OPERATIONS, "line {operations_line}: {operations} operations is an absurd count");
        ensure!(
            ids <= operations + MOST_SPARE_IDS,
            "line {ids_line}: {ids} ids is an absurd count for {operations} operations"
        );
        Ok(Self { ids, operations, operations_line, last_line })
    }
}

fn number(word: &str, what: &str) -> Result<u64> {
    word.parse().or_else(|_| match word.bytes().all(|byte| byte.is_ascii_digit()) {
        true => bail!("{word:.40} is absurd as {what}"),
        false => bail!("expected {what}, not `{word:.40}`"),
    })
}

/// The block that each id stands for, or `None` where `realloc` to 0 bytes has left a null pointer.
struct Ids {
    blocks: HashMap<u64, Option<u64>>,
    count: u64,
}

impl Ids {
    fn id(&self, word: &str) -> Result<u64> {
        let id = number(word, "an id")?;
        ensure!(id < self.count, "unknown id {id}: the header counts {} ids, numbered from 0", self.count);
        Ok(id)
    }

    fn event(&mut self, line: &str, new_block: u64) -> Result<Event> {
        let mut words = line.split_whitespace();
        let (function, id, size) = match std::array::from_fn(|_| words.next()) {
            [Some("f"), Some("-1"), None, None] => {
                return Ok(Event::ReleaseNull { function: Function::Free });
            }
            [Some("f"), Some(id), None, None] => return self.free(self.id(id)?),
            [Some("a"), Some(id), Some(size), None] => (Function::Malloc, self.id(id)?, number(size, "a size")?),
            [Some("r"), Some(id), Some(size), None] => (Function::Realloc, self.id(id)?, number(size, "a size")?),
            [Some("a" | "r"), _, None, _] | [Some("f"), None, ..] => {
                bail!("`{line:.40}` is cut short")
            }
            _ => bail!("expected `a ID BYTES`, `r ID BYTES` or `f ID`, not `{line:.40}`"),
        };
        ensure!(size <= LARGEST_BLOCK, "{size} is absurd as a size");
        let held = self.blocks.entry(id).or_default();
        Ok(match *held {
            None => {
                *held = Some(new_block);
                Event::Allocate { function, size, align_log2: 0 }
            }
            Some(_) if function == Function::Malloc => bail!("id {id} is allocated already"),
            Some(block) if size == 0 => {
                *held = None;
                Event::Release { function, block }
            }
            Some(block) => Event::Resize { function, block, size },
        })
    }

    fn free(&mut self, id: u64) -> Result<Event> {
        let function = Function::Free;
        let held = self.blocks.remove(&id).with_context(|| format!("unknown id {id}: it is not allocated"))?;
        Ok(held.map_or(Event::ReleaseNull { function }, |block| Event::Release { function, block }))
    }
}

pub fn convert(text: impl Read, out: impl Write) -> Result<()> {
    let mut lines = Lines::new(text);
    let Header { ids, operations, operations_line, mut last_line } = Header::read(&mut lines)?;
    let mut ids = Ids { blocks: HashMap::default(), count: ids };
    let mut writer = Writer::new(out).context(CANNOT_WRITE)?;
    let mut stream = writer.add_process(0, b"").context(CANNOT_WRITE)?;
    let mut seen = 0;
    while let Some((line, text)) = lines.next()? {
        let event = ids.event(text, stream.next_block()).with_context(|| format!("line {line}"))?;
        (seen, last_line) = (seen + 1, line);
        ensure!(
            seen <= operations,
            "line {line}: there are more than the {operations} operations that line {operations_line} counts"
        );
        writer.push(&mut stream, event).context(CANNOT_WRITE)?;
    }
    ensure!(
        seen == operations,
        "line {last_line}: the file ends after {seen} operations, but line {operations_line} counts {operations}"
    );
    writer.flush(&mut stream).and_then(|()| writer.finish()).context(CANNOT_WRITE)?;
    Ok(())
}

//! Turns the calls of one process, which name addresses, into events, which name blocks.

use super::blocks::Blocks;
use heapward_wire::finding::Function;
use heapward_wire::trace::Event;
use heapward_wire::trace::ring::{Call, Step};

pub struct Translator {
    blocks: Blocks,
    next_block: u64,
    thread: u32,
    /// The threads that are inside `realloc`, each with the old address and its block.
    resizing: Vec<(u32, u64, u64)>,
}

impl Translator {
    pub fn new() -> Self {
        Self { blocks: Blocks::default(), next_block: 0, thread: 1, resizing: Vec::new() }
    }

    pub fn prepare_for(&self, calls: &[Call]) {
        calls.iter().for_each(|call| self.blocks.prefetch(call.address));
    }

    #[inline(always)]
    pub fn translate(&mut self, call: Call, mut emit: impl FnMut(Event)) {
        let Call { step, function, address, size, align_log2, thread } = call;
        let resized = match step {
            Step::Resizing => {
                return self.resizing.extend(self.blocks.remove(address).map(|block| (thread, address, block)));
            }
            Step::Resized => {
                self.resizing.iter().rposition(|entry| entry.0 == thread).map(|at| self.resizing.remove(at))
            }
            _ => None,
        };
        if thread != std::mem::replace(&mut self.thread, thread) {
            emit(Event::Thread(thread));
        }
        let (event, placed) = match (step, resized) {
            (Step::Releasing, _) => match self.blocks.remove(address) {
                Some(block) => (Event::Release { function, block }, None),
                None => (Event::ReleaseInherited { function }, None),
            },
            _ if address == 0 => (Event::Failed { function, size }, resized.map(|(_, old, block)| (old, block))),
            (_, Some((_, _, block))) => (Event::Resize { function, block, size }, Some((address, block))),
            (_, None) => {
                self.next_block += 1;
                (Event::Allocate { function, size, align_log2 }, Some((address, self.next_block - 1)))
            }
        };
        // The address is taken only if a release was lost with a thread that was killed.
        if let Some(block) = placed.and_then(|(address, block)| self.blocks.insert(address, block)) {
            emit(Event::Release { function: Function::Free, block });
        }
        emit(event);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Function::Realloc;

    #[test]
    fn an_address_can_be_reused_while_its_resize_is_under_way() {
        let steps = [
            (1, Step::Allocated, 0x1000),
            (1, Step::Resizing, 0x1000),
            (2, Step::Allocated, 0x1000),
            (1, Step::Resized, 0x2000),
            (1, Step::Resizing, 0x1000),
            (1, Step::Resized, 0),
            (1, Step::Releasing, 0x1000),
            (1, Step::Releasing, 0x2000),
            (1, Step::Releasing, 0x3000),
        ];
        let (function, size, align_log2) = (Realloc, 8, 0);
        let (mut translator, mut events) = (Translator::new(), Vec::new());
        for (thread, step, address) in steps {
            translator
                .translate(Call { step, function, address, size, align_log2, thread }, |event| events.push(event));
        }
        let allocate = Event::Allocate { function, size, align_log2 };
        let expected = [
            allocate,
            Event::Thread(2),
            allocate,
            Event::Thread(1),
            Event::Resize { function, block: 0, size },
            Event::Failed { function, size },
            Event::Release { function, block: 1 },
            Event::Release { function, block: 0 },
            Event::ReleaseInherited { function },
        ];
        assert_eq!(events, expected);
    }
}

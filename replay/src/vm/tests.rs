use super::Replacement::{Clock, Fifo, Lru, Optimal, Random};
use super::*;

/// The page, the TLB set and tag, and the physical address.
fn translate(machine: Machine, address: u64, frame: u64) -> (u64, (usize, u64), u64) {
    let page = machine.page_of(address);
    (page, Model::new(machine).tlb.set_and_tag(page), machine.physical(address, frame))
}

fn costs(machine: Machine, addresses: impl IntoIterator<Item = u64>) -> Costs {
    let mut model = Model::new(machine);
    addresses.into_iter().for_each(|address| model.touch(Touch { address, len: 1 }));
    model.finish()
}

fn faults(replacement: Replacement, frames: u64, pages: &[u64]) -> u64 {
    costs(Machine { frames, replacement, ..Machine::DEFAULT }, pages.iter().map(|page| page * 4096)).page_faults
}

#[test]
fn addresses_translate_as_in_the_textbook() {
    let small = Machine { address_bits: 14, page: 64, tlb: 16, tlb_ways: 4, ..Machine::DEFAULT };
    assert_eq!(translate(small, 0x03d4, 0x0d), (0x0f, (3, 3), 0x354));
    let larger = Machine { address_bits: 20, page: 1024, tlb: 16, tlb_ways: 2, ..Machine::DEFAULT };
    assert_eq!(translate(larger, 0x078e6, 0x57), (0x1e, (6, 3), 0x15ce6));
}

#[test]
fn the_classic_sequence_faults_as_is_known() {
    let pages = [0, 1, 2, 0, 1, 3, 0, 3, 1, 2, 1];
    assert_eq!([Optimal, Lru, Fifo].map(|replacement| faults(replacement, 3, &pages)), [5, 5, 7]);
}

#[test]
fn a_loop_one_page_too_long_never_hits_under_lru_or_fifo() {
    let pages: Vec<u64> = (0..10_000).map(|step| step % 50).collect();
    assert_eq!([Lru, Fifo].map(|replacement| faults(replacement, 49, &pages)), [10_000; 2]);
    // After the first lap, once in 49 references.
    assert_eq!(faults(Optimal, 49, &pages), 50 + (10_000 - 50) / 49);
    assert!((254..1000).contains(&faults(Random, 49, &pages)));
}

#[test]
fn clock_gives_a_used_page_a_second_chance() {
    let pages = [0, 1, 2, 3, 1, 4, 1];
    assert_eq!([Clock, Fifo].map(|replacement| faults(replacement, 3, &pages)), [5, 6]);
}

#[test]
fn lru_and_optimal_agree_with_their_definitions() {
    let mut random = fastrand::Rng::with_seed(7);
    let pages: Vec<u64> = (0..3000).map(|_| random.u64(..20).min(random.u64(..20))).collect();
    let by_definition = |badness: &dyn Fn(usize, u64) -> Option<usize>| {
        let (mut held, mut faults) = (Vec::new(), 0);
        for (now, page) in pages.iter().enumerate() {
            if !held.contains(page) {
                held.sort_by_key(|&page| badness(now, page).unwrap_or(usize::MAX));
                held.truncate(7);
                held.push(*page);
                faults += 1;
            }
        }
        faults
    };
    assert_eq!(faults(Lru, 8, &pages), by_definition(&|now, page| pages[..now].iter().rev().position(|&p| p == page)));
    assert_eq!(faults(Optimal, 8, &pages), by_definition(&|now, page| pages[now..].iter().position(|&p| p == page)));
}

#[test]
fn pages_of_one_set_evict_each_other_from_the_tlb() {
    let misses = |pages: u64| costs(Machine::DEFAULT, (0..100).map(|step| step % pages * 16 * 4096)).tlb_misses;
    assert_eq!([misses(4), misses(5)], [4, 100]);
}

#[test]
fn page_tables_are_counted_at_each_level() {
    let tables = |second: u64| costs(Machine::DEFAULT, [0, second]).page_table_pages;
    assert_eq!([1 << 12, 1 << 21, 1 << 30, 1 << 39].map(tables), [4, 5, 6, 7]);
}

#[test]
fn the_cache_sees_physical_addresses() {
    // The two pages would collide in a cache that was addressed virtually.
    let direct = Machine { cache: 8192, cache_ways: 1, ..Machine::DEFAULT };
    assert_eq!(costs(direct, [0, 8192, 0, 8192, 63, 64]).cache_misses, 3);
    // A frame's lines do not outlive its page.
    assert_eq!(costs(Machine { frames: 1, ..direct }, [0, 8192, 0]).cache_misses, 3);
}

#[test]
fn impossible_machines_are_refused() {
    let machine: Machine = "frames=3,replacement=clock,cache=1M".parse().unwrap();
    assert_eq!(machine, Machine { frames: 3, replacement: Clock, cache: 1 << 20, ..Machine::DEFAULT });
    for text in ["frames=0", "page=100", "tlb=48", "line=8K", "cache=1", "replacement=mru", "size=1", "lru"] {
        assert!(text.parse::<Machine>().is_err(), "{text}");
    }
}

#[test]
fn optimal_replacement_says_when_it_has_left_references_out() {
    let machine = Machine { replacement: Optimal, ..Machine::DEFAULT };
    let costs = costs(machine, std::iter::repeat_n(0, OPTIMAL_LIMIT + 1));
    assert_eq!((costs.references, costs.is_partial), (OPTIMAL_LIMIT as u64, true));
}

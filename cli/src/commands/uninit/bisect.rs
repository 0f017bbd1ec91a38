//! Finds which sites it takes to change the result.

use anyhow::Result;

/// Given that `suspects` together cause a difference and no site at all does not, returns some that
/// cause it and of which none can be spared. Each of them costs about log2(suspects) tries.
pub fn minimal_group(mut suspects: &[u64], mut differs: impl FnMut(&[u64]) -> Result<bool>) -> Result<Vec<u64>> {
    let mut group = Vec::new();
    // The group differs with all the suspects, and not by itself.
    while !suspects.is_empty() {
        let (mut too_few, mut enough) = (0, suspects.len());
        while enough - too_few > 1 {
            let middle = too_few.midpoint(enough);
            if differs(&[&group, &suspects[..middle]].concat())? {
                enough = middle;
            } else {
                too_few = middle;
            }
        }
        group.push(suspects[too_few]);
        suspects = &suspects[..too_few];
        if !suspects.is_empty() && differs(&group)? {
            break;
        }
    }
    // One site's fill can undo another's, and then the search takes in too many.
    for index in (0..group.len().saturating_sub(1)).rev() {
        let without = [&group[..index], &group[index + 1..]].concat();
        if differs(&without)? {
            group = without;
        }
    }
    Ok(group)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn search(sites: u64, differs: impl Fn(&[u64]) -> bool) -> (Vec<u64>, u32) {
        let (suspects, mut tries): (Vec<_>, _) = ((0..sites).collect(), 0);
        let count = |filled: &[u64]| {
            tries += 1;
            Ok(differs(filled))
        };
        let mut found = minimal_group(&suspects, count).unwrap();
        found.sort();
        (found, tries)
    }

    #[test]
    fn one_site_anywhere_takes_a_logarithm_of_tries() {
        for sites in [1, 2, 3, 100, 1024] {
            for guilty in 0..sites {
                let (found, tries) = search(sites, |filled| filled.contains(&guilty));
                assert_eq!(found, [guilty]);
                assert!(tries <= sites.next_power_of_two().ilog2() + 1);
            }
        }
    }

    #[test]
    fn any_pair_that_only_acts_together_is_found() {
        for pair in (0..40).flat_map(|second| (0..second).map(move |first| [first, second])) {
            let (found, _) = search(40, |filled| pair.iter().all(|site| filled.contains(site)));
            assert_eq!(found, pair);
        }
    }

    #[test]
    fn whatever_the_program_does_the_group_causes_a_difference() {
        const SITES: u64 = 4;
        // Bit n of a table is the result for the set of sites whose bits are in n.
        for table in (0..=u16::MAX).filter(|table| table & 1 == 0 && table >> 15 == 1) {
            let differs = |filled: &[u64]| table >> filled.iter().map(|site| 1 << site).sum::<u32>() & 1 == 1;
            assert!(differs(&search(SITES, differs).0), "{table:016b}");
        }
    }
}

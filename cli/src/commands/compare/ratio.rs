//! How one allocator's figures compare with another's.

use serde::Serialize;

/// Student's t for 95% confidence, by degrees of freedom from 1. Past the end, the last is cautious.
const CRITICAL: [f64; 20] = [
    12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228, 2.201, 2.179, 2.160, 2.145, 2.131, 2.120,
    2.110, 2.101, 2.093, 2.086,
];

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Ratio {
    /// The geometric mean of the rounds' ratios.
    pub ratio: f64,
    /// Their standard deviation.
    pub spread: f64,
    /// Whether 1 lies within the mean's 95% confidence interval.
    pub within_noise: bool,
}

impl Ratio {
    /// Figures are paired by round, so that a drift in the machine's speed cancels out.
    pub fn between(figures: &[f64], reference: &[f64]) -> Option<Self> {
        let logs: Vec<f64> = figures.iter().zip(reference).map(|(a, b)| (a / b).ln()).collect();
        let freedom = logs.len().checked_sub(1).filter(|&freedom| freedom != 0)?;
        let count = logs.len() as f64;
        let mean = Some(logs.iter().sum::<f64>() / count).filter(|mean| mean.is_finite())?;
        let deviation = (logs.iter().map(|log| (log - mean).powi(2)).sum::<f64>() / freedom as f64).sqrt();
        let margin = CRITICAL[freedom.min(CRITICAL.len()) - 1] * deviation / count.sqrt();
        Some(Self { ratio: mean.exp(), spread: mean.exp() * deviation, within_noise: mean.abs() <= margin })
    }
}

pub fn median(figures: &[f64]) -> f64 {
    let mut sorted = figures.to_vec();
    sorted.sort_by(f64::total_cmp);
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_difference_stands_out_from_any_drift() {
        let found = Ratio::between(&[1.0, 2.0, 4.0], &[2.0, 4.0, 8.0]).unwrap();
        assert!((found.ratio - 0.5).abs() < 1e-9 && found.spread < 1e-9 && !found.within_noise);
    }

    #[test]
    fn a_difference_that_scatters_is_noise_until_there_are_more_rounds() {
        let figures = [0.8, 1.05, 0.85];
        assert!(Ratio::between(&figures, &[1.0; 3]).unwrap().within_noise);
        assert!(!Ratio::between(&figures.repeat(5), &[1.0; 15]).unwrap().within_noise);
    }

    #[test]
    fn one_round_or_a_zero_gives_no_ratio() {
        assert!(Ratio::between(&[1.0], &[2.0]).is_none());
        assert!(Ratio::between(&[1.0, 1.0], &[0.0, 1.0]).is_none());
    }
}

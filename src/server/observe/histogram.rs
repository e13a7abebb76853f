//! A histogram of microseconds, exact up to 64 and within about 3% above.

const STEPS_PER_DOUBLING: u64 = 32;

/// It has only as many bins as its largest value needs.
#[derive(Default)]
pub struct Histogram(Vec<u64>);

fn bin_of(value: u64) -> usize {
    let shift = u64::from((value | STEPS_PER_DOUBLING).ilog2() - STEPS_PER_DOUBLING.ilog2());
    (shift * STEPS_PER_DOUBLING + (value >> shift)) as usize
}

fn largest_in(bin: usize) -> u64 {
    let shift = (bin as u64 / STEPS_PER_DOUBLING).saturating_sub(1);
    ((bin as u64 - shift * STEPS_PER_DOUBLING + 1) << shift) - 1
}

impl Histogram {
    #[inline]
    pub fn record(&mut self, value_us: u64) {
        // Nearly every value is exact, and is its own bin.
        match self.0.get_mut(value_us as usize) {
            Some(count) if value_us < 2 * STEPS_PER_DOUBLING => *count += 1,
            _ => self.record_any(value_us),
        }
    }

    #[cold]
    fn record_any(&mut self, value_us: u64) {
        let bin = bin_of(value_us);
        if bin >= self.0.len() {
            self.0.resize(bin + 1, 0);
        }
        self.0[bin] += 1;
    }

    pub fn count(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The top of each bin, and how many values are no larger.
    fn cumulative(&self) -> impl Iterator<Item = (u64, u64)> {
        self.0.iter().enumerate().scan(0, |total, (bin, count)| {
            *total += count;
            Some((largest_in(bin), *total))
        })
    }

    pub fn percentile_us(&self, percent: f64) -> u64 {
        let rank = ((percent / 100.0 * self.count() as f64).round() as u64).max(1);
        self.cumulative()
            .find(|&(_, total)| total >= rank)
            .map_or(0, |(top, _)| top)
    }

    /// For each power of two that adds any, how many values are below it.
    pub fn by_powers_of_two(&self) -> Vec<(u64, u64)> {
        let mut steps: Vec<(u64, u64)> = Vec::new();
        for (top, total) in self.cumulative() {
            let (power, below) = (
                (top + 1).next_power_of_two(),
                steps.last().map_or(0, |step| step.1),
            );
            if total > below {
                steps.pop_if(|step| step.0 == power);
                steps.push((power, total));
            }
        }
        steps
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_close_above_the_true_value() {
        let mut histogram = Histogram::default();
        (1..=100_000).for_each(|value| histogram.record(value));
        assert_eq!(histogram.percentile_us(0.05), 50);
        assert!((99_000..102_100).contains(&histogram.percentile_us(99.0)));
        assert_eq!(histogram.by_powers_of_two()[..3], [(2, 1), (4, 3), (8, 7)]);
    }
}

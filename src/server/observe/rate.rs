//! INFO's instantaneous figures.

const RATE_SAMPLES: usize = 16;

/// The recent growth of a total, for each unit of another.
#[derive(Default)]
pub struct Rate {
    last: (f64, f64),
    samples: [f64; RATE_SAMPLES],
}

impl Rate {
    pub fn sample(&mut self, total: u64, base: f64) {
        let (last_total, last_base) = std::mem::replace(&mut self.last, (total as f64, base));
        if last_base > 0.0 && base > last_base {
            self.samples.rotate_right(1);
            self.samples[0] = (total as f64 - last_total) / (base - last_base);
        }
    }

    pub fn get(&self) -> f64 {
        self.samples.iter().sum::<f64>() / RATE_SAMPLES as f64
    }
}

//! Every run's figures, as they are saved.

use std::{collections::BTreeMap, fs, path::Path, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{lab::Lab, scenarios::Scenario, side::Side};

const FORMAT: u32 = 2;

#[derive(Serialize, Deserialize)]
pub struct Results {
    format: u32,
    scenarios: BTreeMap<Scenario, Record>,
}

impl Default for Results {
    fn default() -> Self {
        Self { format: FORMAT, scenarios: BTreeMap::new() }
    }
}

impl Results {
    pub fn read(path: &Path) -> Result<Self, String> {
        let problem = |cause: &dyn std::fmt::Display| format!("{}: {cause}", path.display());
        let bytes = fs::read(path).map_err(|error| problem(&error))?;
        let results: Self = serde_json::from_slice(&bytes).map_err(|error| problem(&error))?;
        (results.format == FORMAT).then_some(results).ok_or_else(|| problem(&"another format"))
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("results have a JSON form") + "\n"
    }

    /// Replaces the scenario whole, so that a ratio is always of servers that took turns.
    pub fn insert(&mut self, scenario: Scenario, record: Record) {
        self.scenarios.insert(scenario, record);
    }

    pub fn get(&self, scenario: Scenario) -> Option<&Record> {
        self.scenarios.get(&scenario)
    }

    pub fn records(&self) -> impl Iterator<Item = (Scenario, &Record)> {
        self.scenarios.iter().map(|(scenario, record)| (*scenario, record))
    }
}

/// One scenario's runs.
#[derive(Serialize, Deserialize)]
pub struct Record {
    pub runs: u32,
    pub scale: f64,
    pub setting: Vec<String>,
    /// What the rest of the machine used meanwhile, in percent of a core.
    pub other_work: f64,
    pub figures: Vec<Figure>,
}

#[derive(Serialize, Deserialize)]
pub struct Figure {
    pub name: String,
    pub sides: BTreeMap<Side, Sample>,
}

impl Record {
    pub fn new(lab: &Lab, runs: u32) -> Self {
        Self { runs, scale: lab.scale, setting: Vec::new(), other_work: 0.0, figures: Vec::new() }
    }

    pub fn add(&mut self, name: &str, side: Side, value: f64) {
        assert!(value.is_finite(), "{name} is {value}");
        let index =
            self.figures.iter().position(|figure| figure.name == name).unwrap_or_else(|| {
                self.figures.push(Figure { name: name.into(), sides: BTreeMap::new() });
                self.figures.len() - 1
            });
        self.figures[index].sides.entry(side).or_default().0.push(value);
    }

    pub fn has(&self, side: Side) -> bool {
        self.figures.iter().any(|figure| figure.sides.contains_key(&side))
    }

    pub fn sample(&self, name: &str, side: Side) -> Option<&Sample> {
        self.figures.iter().find(|figure| figure.name == name)?.sides.get(&side)
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Sample(Vec<f64>);

impl FromIterator<f64> for Sample {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        Self(values.into_iter().collect())
    }
}

impl Sample {
    pub fn add_millis(&mut self, time: Duration) {
        self.0.push(time.as_secs_f64() * 1e3);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    pub fn least(&self) -> f64 {
        self.quantile(0.0)
    }

    pub fn most(&self) -> f64 {
        self.quantile(1.0)
    }

    /// Interpolates between the two nearest values.
    pub fn quantile(&self, fraction: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        let place = fraction * (sorted.len() - 1) as f64;
        let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
        below + (above - below) * place.fract()
    }
}

//! The full report: every figure with its spread, the targets, and what disturbed the run.

use std::collections::BTreeSet;

use crate::{
    chart,
    results::{Figure, Record, Results, Sample},
    scenarios::Scenario,
    side::Side,
    targets::{TARGETS, Target},
};

/// In percent of a core. The kernel's own threads stay below this.
const DISTURBED: f64 = 10.0;
pub const ABSENT: &str = "–";

pub fn markdown(results: &Results) -> String {
    let mut parts = vec![setting(results)];
    if !chart::is_empty(results) {
        parts.push(format!("![Lanyard beside NATS]({})\n", chart::FILE));
    }
    parts.extend(targets(results));
    parts.extend(results.records().map(|(scenario, record)| details(scenario, record)));
    parts.join("\n")
}

fn setting(results: &Results) -> String {
    let phrases = results.records().flat_map(|(_, record)| &record.setting);
    let cells = match results.records().map(|(_, record)| record.runs).max() {
        None | Some(1) => "Each figure is from one run.".to_owned(),
        Some(runs) => format!(
            "Each figure is the median of {runs} runs, with the lowest and highest in brackets. \
             One without brackets below the first table is from one run."
        ),
    };
    format!("{}.\n{cells}\n", distinct(phrases.map(String::as_str)).join("; "))
}

fn targets(results: &Results) -> Option<String> {
    let rows = TARGETS.iter().filter_map(|target| verdict(target, results.get(target.scenario)?));
    let rows: Vec<_> = rows.collect();
    let head = ["Work", "Figure", "Lanyard", "NATS", "Ratio", "Target", "Met"].map(String::from);
    (!rows.is_empty()).then(|| format!("### Targets\n\n{}", table(&head, &rows)))
}

fn verdict(target: &Target, record: &Record) -> Option<Vec<String>> {
    let median = |side| record.sample(target.figure, side).map(|it| number(it.median()));
    Some(vec![
        work(target, record.scale),
        target.figure.into(),
        median(target.side)?,
        median(target.rival).unwrap_or(ABSENT.into()),
        target.ratio(record).map_or(ABSENT.into(), times),
        target.wording.into(),
        target.is_met(record).map_or(ABSENT, |met| if met { "yes" } else { "**no**" }).into(),
    ])
}

fn work(target: &Target, scale: f64) -> String {
    let store = match target.side {
        Side::Hub => String::new(),
        Side::HubPostgres => ", on PostgreSQL".into(),
        side => format!(", {}", side.name()),
    };
    format!("{}{store}", target.scenario.title(scale))
}

fn details(scenario: Scenario, record: &Record) -> String {
    let sides: Vec<_> = scenario.sides().iter().copied().filter(|it| record.has(*it)).collect();
    let table = match scenario {
        Scenario::Cutoff | Scenario::CutoffBatches => by_kind(record, &sides),
        _ => by_figure(scenario, record, &sides),
    };
    let mut text = format!("### {}\n\n{table}", scenario.title(record.scale));
    if record.other_work > DISTURBED {
        let share = record.other_work;
        text +=
            &format!("\n**Disturbed:** other work on the machine took {share:.0}% of a core.\n");
    }
    text
}

/// A row for each figure, and a column for each side.
fn by_figure(scenario: Scenario, record: &Record, sides: &[Side]) -> String {
    let grows = sides.contains(&Side::Hub) && sides.contains(&Side::HubTenth);

    let mut head = vec![String::new()];
    head.extend(sides.iter().map(|side| scenario.heading(*side, record.scale)));
    head.extend(grows.then(|| "Growth at ten times the size".into()));
    let row = |figure: &Figure| {
        let mut row = vec![figure.name.clone()];
        row.extend(sides.iter().map(|side| figure.sides.get(side).map_or(ABSENT.into(), cell)));
        row.extend(grows.then(|| growth(figure).map_or(ABSENT.into(), times)));
        row
    };
    table(&head, &record.figures.iter().map(row).collect::<Vec<_>>())
}

/// For figures that are named `kind: figure`: a row for each side and kind, and a column for each
/// figure.
fn by_kind(record: &Record, sides: &[Side]) -> String {
    let names = || record.figures.iter().filter_map(|figure| figure.name.split_once(": "));
    let (kinds, columns) = (distinct(names().map(|it| it.0)), distinct(names().map(|it| it.1)));
    let head: Vec<_> = ["", "Behind"].iter().chain(&columns).map(|it| it.to_string()).collect();
    let row = |side: Side, kind: &str| {
        let sample = |column| record.sample(&format!("{kind}: {column}"), side);
        let cells = columns.iter().map(|column| sample(column).map_or(ABSENT.into(), cell));
        [side.name().into(), kind.into()].into_iter().chain(cells).collect()
    };
    let rows = sides.iter().flat_map(|side| kinds.iter().map(|kind| row(*side, kind)));
    table(&head, &rows.collect::<Vec<_>>())
}

/// In the order of their first appearance.
pub fn distinct<'a>(texts: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut seen = BTreeSet::new();
    texts.filter(|text| seen.insert(*text)).collect()
}

fn growth(figure: &Figure) -> Option<f64> {
    let median = |side| Some(figure.sides.get(&side)?.median());
    Some(median(Side::Hub)? / median(Side::HubTenth)?).filter(|ratio| ratio.is_finite())
}

pub fn table(head: &[String], rows: &[Vec<String>]) -> String {
    let line = |cells: &[String]| format!("| {} |\n", cells.join(" | "));
    let body: String = rows.iter().map(|row| line(row)).collect();
    line(head) + &line(&vec!["---".into(); head.len()]) + &body
}

fn cell(sample: &Sample) -> String {
    let [median, least, most] = [sample.median(), sample.least(), sample.most()].map(number);
    if sample.len() == 1 { median } else { format!("{median} ({least}–{most})") }
}

fn times(ratio: f64) -> String {
    format!("{ratio:.2}×")
}

pub fn number(value: f64) -> String {
    rounded(value, 3)
}

/// To that many significant digits, unless it is a whole number with no more than those.
pub fn rounded(value: f64, significant: i32) -> String {
    if (value.fract() == 0.0 && value < 10_f64.powi(significant)) || !value.is_finite() {
        return value.to_string();
    }
    let decimals = |value: f64| significant - 1 - value.abs().log10().floor() as i32;
    let step = 10_f64.powi(-decimals(value));
    // Rounding up may add a digit, as from 0.998 to 1.0.
    let value = (value / step).round() * step;
    if value < 1000.0 {
        return format!("{value:.*}", decimals(value).clamp(0, 3) as usize);
    }
    count(value as usize)
}

/// With commas between the thousands.
pub fn count(number: usize) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", count(thousands), number % 1000),
    }
}

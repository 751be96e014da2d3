//! The results as Markdown.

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
const ABSENT: &str = "–";

/// What `results` lack is taken from `earlier`, which this function wrote for a run at full scale.
pub fn markdown(results: &Results, earlier: &str) -> String {
    let mut parts = vec![setting(results, earlier)];
    if !chart::is_empty(results) || earlier.contains(chart::FILE) {
        parts.push(format!("![Lanyard beside NATS]({})\n", chart::FILE));
    }
    parts.extend(targets(results, earlier));
    parts.extend(Scenario::all().filter_map(|scenario| match results.get(scenario) {
        Some(record) => Some(details(scenario, record)),
        None => section(earlier, &scenario.title(1.0)),
    }));
    parts.join("\n")
}

fn section(markdown: &str, title: &str) -> Option<String> {
    let mut sections = markdown.split("\n### ");
    let found = sections.find(|section| section.lines().next() == Some(title))?;
    Some(format!("### {}\n", found.trim_end()))
}

fn setting(results: &Results, earlier: &str) -> String {
    let keeps = |scenario: Scenario| {
        results.get(scenario).is_none() && section(earlier, &scenario.title(1.0)).is_some()
    };
    let earlier = if Scenario::all().any(keeps) { earlier.trim_start() } else { "" };
    let kept = earlier.split_once(".\n").into_iter().flat_map(|(line, _)| line.split("; "));
    let phrases = results.records().flat_map(|(_, record)| &record.setting);
    let phrases = distinct(kept.chain(phrases.map(String::as_str)));
    let runs = results.records().map(|(_, record)| record.runs).max();
    let cells = match (earlier.lines().nth(1), runs) {
        (Some(kept), _) => kept.to_owned(),
        (None, None | Some(1)) => "Each figure is from one run.".to_owned(),
        (None, Some(runs)) => format!(
            "Each figure is the median of {runs} runs, with the lowest and highest in brackets. \
             One without brackets below the first table is from one run."
        ),
    };
    format!("{}.\n{cells}\n", phrases.join("; "))
}

fn targets(results: &Results, earlier: &str) -> Option<String> {
    let rows = TARGETS.iter().filter_map(|target| match results.get(target.scenario) {
        Some(record) => verdict(target, record),
        None => earlier_verdict(target, earlier),
    });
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

fn earlier_verdict(target: &Target, earlier: &str) -> Option<Vec<String>> {
    let start = format!("| {} | {} | ", work(target, 1.0), target.figure);
    let row = earlier.lines().find(|line| line.starts_with(&start))?;
    Some(row.trim_matches(['|', ' ']).split(" | ").map(String::from).collect())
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
    let measured = |side: &Side| record.figures.iter().any(|it| it.sides.contains_key(side));
    let sides: Vec<_> = scenario.sides().iter().copied().filter(measured).collect();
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
fn distinct<'a>(texts: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut seen = BTreeSet::new();
    texts.filter(|text| seen.insert(*text)).collect()
}

fn growth(figure: &Figure) -> Option<f64> {
    let median = |side| Some(figure.sides.get(&side)?.median());
    Some(median(Side::Hub)? / median(Side::HubTenth)?).filter(|ratio| ratio.is_finite())
}

fn table(head: &[String], rows: &[Vec<String>]) -> String {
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

/// To three significant digits, unless it is a small whole number.
pub fn number(value: f64) -> String {
    if (value.fract() == 0.0 && value < 1000.0) || !value.is_finite() {
        return value.to_string();
    }
    let digits = value.abs().log10().floor() as i32 + 1;
    if digits <= 3 || value < 0.0 {
        return format!("{value:.*}", (3 - digits).clamp(0, 3) as usize);
    }
    let step = 10_f64.powi(digits - 3);
    count(((value / step).round() * step) as usize)
}

/// With commas between the thousands.
pub fn count(number: usize) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", count(thousands), number % 1000),
    }
}

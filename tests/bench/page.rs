//! Puts a whole run's figures in docs/performance.md.

use std::{fs, path::PathBuf};

use lanyard_tests::repository;

use crate::{
    page_tables::{self, Cell, Table},
    report::{self, ABSENT, distinct, rounded},
    results::{Record, Results, Sample},
    scenarios::{Scenario, cutoff},
};

/// Runs differ by more than a third digit would show.
const DIGITS: i32 = 2;

pub fn path() -> PathBuf {
    repository().join("docs/performance.md")
}

/// The page as it is, with a new paragraph after each `<!-- generated:NAME -->`.
pub fn with(results: &Results) -> Result<String, String> {
    let lacking = Scenario::usual().filter(|it| !results.get(*it).is_some_and(is_whole(*it)));
    let lacking: Vec<_> = lacking.map(|scenario| scenario.to_string()).collect();
    if !lacking.is_empty() {
        let names = lacking.join(" ");
        return Err(format!("the page needs a whole run; finish it with `{names} --merge --docs`"));
    }

    let path = path();
    let page = fs::read_to_string(&path).map_err(|e| format!("{}: {e}", path.display()))?;
    let mut paragraphs: Vec<_> = page.trim_end().split("\n\n").map(String::from).collect();
    let mut replace = |name: &str, text: String| {
        let marker = format!("<!-- generated:{name} -->");
        let mut from_marker = paragraphs.iter_mut().skip_while(|it| **it != marker);
        let old = from_marker.nth(1).ok_or_else(|| format!("{} lacks {marker}", path.display()))?;
        *old = text.trim_end().into();
        Ok::<_, String>(())
    };
    let tables = page_tables::all();
    for table in &tables {
        replace(table.name, markdown(table, results)?)?;
    }
    replace("setting", setting(&tables, results))?;
    Ok(paragraphs.join("\n\n") + "\n")
}

/// At full scale, with every server and behind every load.
fn is_whole(scenario: Scenario) -> impl Fn(&Record) -> bool {
    move |record| {
        let has = |side| match scenario.loads() {
            [] => record.has(side),
            _ => record.sample(cutoff::ALL_FAILED, side).is_some(),
        };
        record.scale == 1.0 && scenario.sides().iter().copied().all(has)
    }
}

fn markdown(table: &Table, results: &Results) -> Result<String, String> {
    let mut rows = Vec::new();
    for (label, cells) in &table.rows {
        let medians: Vec<_> = cells.iter().map(|cell| highest_median(cell, results)).collect();
        if medians.iter().all(Option::is_none) {
            return Err(format!("the results have no figure for the row \"{label}\""));
        }
        let mut row = vec![label.to_string()];
        row.extend(medians.iter().map(|it| it.map_or(ABSENT.into(), |it| rounded(it, DIGITS))));
        row.resize(table.head.len(), ABSENT.into());
        rows.push(row);
    }
    Ok(report::table(&Vec::from_iter(table.head.iter().map(|it| it.to_string())), &rows))
}

fn samples<'a>(cell: &'a Cell, results: &'a Results) -> impl Iterator<Item = &'a Sample> {
    cell.iter().filter_map(|(scenario, name, side)| results.get(*scenario)?.sample(name, *side))
}

fn highest_median(cell: &Cell, results: &Results) -> Option<f64> {
    samples(cell, results).map(Sample::median).reduce(f64::max)
}

/// The machine, the versions, and how far the runs of the page's figures lie apart.
fn setting(tables: &[Table], results: &Results) -> String {
    let records = || Scenario::usual().filter_map(|scenario| results.get(scenario));
    let phrases = distinct(records().flat_map(|record| &record.setting).map(String::as_str));
    let cells = tables.iter().flat_map(|table| &table.rows).flat_map(|(_, cells)| cells);
    let repeated = cells.flat_map(|cell| samples(cell, results)).filter(|it| it.len() > 1);
    let spreads: Sample = repeated
        .filter(|sample| sample.median() > 0.0)
        .map(|sample| 100.0 * (sample.most() - sample.least()) / sample.median())
        .collect();
    let runs = match records().map(|record| record.runs).max() {
        Some(runs @ 2..) => format!(
            "Figures are medians of {runs} runs. The highest and lowest run typically differ by \
             {:.0}% of the median, and at worst by {:.0}%.",
            spreads.median(),
            spreads.most()
        ),
        _ => "Each figure is from one run.".into(),
    };
    format!("Measured with: {}.\n{runs}", phrases.join("; "))
}

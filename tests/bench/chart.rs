//! The comparisons with NATS as an SVG bar chart. The figures are in tables, so a bar is labelled
//! with its multiple of the hub's.

use crate::{
    report::rounded,
    results::{Results, Sample},
    scenarios::{Scenario, burst, command, events, idle},
    side::Side,
};

pub const FILE: &str = "performance.svg";

const PANELS: [(Scenario, &str, &str); 6] = [
    (Scenario::Idle, idle::MEMORY, "less"),
    (Scenario::Burst, burst::MEMORY, "less"),
    (Scenario::Idle, idle::CONNECT, "less"),
    (Scenario::Command, command::MEDIAN, "less"),
    (Scenario::EventsDeep, events::RATE, "more"),
    (Scenario::EventsWide, events::RATE, "more"),
];
const SIDES: [(Side, &str); 3] =
    [(Side::Hub, "#1f6feb"), (Side::Nats, "#8c959f"), (Side::NatsSync, "#c3cad2")];

const MARGIN: usize = 20;
const PANEL_WIDTH: usize = 430;
const HEADING_HEIGHT: usize = 44;
const ROW_HEIGHT: usize = 26;
const LABEL_WIDTH: f64 = 135.0;
const LONGEST_BAR: f64 = 210.0;

struct Panel<'a> {
    title: &'static str,
    subtitle: String,
    hub: f64,
    bars: Vec<(&'static str, &'static str, &'a Sample)>,
}

fn panels(results: &Results) -> Vec<Panel<'_>> {
    let panel = |(scenario, figure, better): (Scenario, &'static str, _)| {
        let record = results.get(scenario)?;
        let bar = |(side, colour): (Side, _)| {
            let name = match (scenario, side) {
                (Scenario::EventsDeep | Scenario::EventsWide, Side::Nats) => "NATS, no fsync",
                (Scenario::Command, Side::Nats) => "NATS, not stored",
                _ => side.name(),
            };
            Some((name, colour, record.sample(figure, side)?))
        };
        let bars: Vec<_> = SIDES.into_iter().filter_map(bar).collect();
        let subtitle = format!("{}; {better} is better", scenario.title(record.scale));
        let title = figure.rsplit_once(", ").map_or(figure, |(name, _unit)| name);
        let hub = record.sample(figure, Side::Hub)?.median();
        (bars.len() > 1).then_some(Panel { title, subtitle, hub, bars })
    };
    PANELS.into_iter().filter_map(panel).collect()
}

pub fn is_empty(results: &Results) -> bool {
    panels(results).is_empty()
}

/// It has a background of its own, so that it reads on a dark page too.
pub fn svg(results: &Results) -> String {
    let (mut body, mut top) = (String::new(), MARGIN);
    for pair in panels(results).chunks(2) {
        for (column, panel) in pair.iter().enumerate() {
            let left = MARGIN + column * PANEL_WIDTH;
            body += &format!("<g transform=\"translate({left} {top})\">\n{}</g>\n", panel.draw());
        }
        let rows = pair.iter().map(|panel| panel.bars.len()).max().unwrap_or(0);
        top += HEADING_HEIGHT + rows * ROW_HEIGHT + MARGIN;
    }
    let width = MARGIN + 2 * PANEL_WIDTH;
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{top}" viewBox="0 0 {width} {top}" role="img" font-family="system-ui, sans-serif" font-size="13" fill="#1f2328">
<title>Lanyard beside NATS: medians, with a line from the lowest run to the highest</title>
<rect width="100%" height="100%" rx="6" fill="#fff"/>
{body}</svg>
"##
    )
}

impl Panel<'_> {
    fn draw(&self) -> String {
        let Self { title, subtitle, hub, bars } = self;
        let most = bars.iter().map(|(.., sample)| sample.most()).fold(f64::MIN_POSITIVE, f64::max);
        let length = |value: f64| LONGEST_BAR * value.max(0.0) / most;
        let mut text = format!(
            r##"<text y="14" font-size="14" font-weight="600">{title}</text>
<text y="32" fill="#59636e">{subtitle}</text>
"##
        );
        for (row, (name, colour, sample)) in bars.iter().enumerate() {
            let top = HEADING_HEIGHT + row * ROW_HEIGHT;
            let (middle, baseline) = (top + 9, top + 14);
            let width = length(sample.median()).max(1.0);
            let multiple = rounded(sample.median() / hub, 2);
            let [from, to] = [sample.least(), sample.most()].map(|it| LABEL_WIDTH + length(it));
            let after = to + 8.0;
            text += &format!(
                r##"<text y="{baseline}">{name}</text>
<rect x="{LABEL_WIDTH}" y="{top}" width="{width:.1}" height="18" fill="{colour}"/>
<path d="M{from:.1} {middle}H{to:.1}" stroke="#1f2328"/>
<text x="{after:.1}" y="{baseline}">{multiple}×</text>
"##
            );
        }
        text
    }
}

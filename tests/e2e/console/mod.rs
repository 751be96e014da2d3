//! The console: the API behind its charts, how its files are served, and its pages in a browser.

mod activity;
mod browser;
mod files;

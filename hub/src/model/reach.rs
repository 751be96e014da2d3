//! The agents and commands that an API key is limited to.

use super::{
    labels::{Labels, Selector},
    policy::{check_patterns, matches},
    scope::Scope,
};
use crate::base::{Error, ErrorCode, Result};

/// The default has no limit. What is out of a caller's reach does not exist for them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reach {
    /// Command names. A trailing `*` matches any ending.
    pub(crate) commands: Option<Vec<String>>,
    pub(crate) selector: Option<Selector>,
}

impl Reach {
    /// For a new key that is to hold `scopes`.
    pub(crate) fn check<'a>(&self, mut scopes: impl Iterator<Item = &'a Scope>) -> Result<()> {
        if let Some(scope) = scopes.find(|scope| !self.admits(**scope)) {
            return Err(Error::invalid(format!(
                "The scope `{}` would get round this key's `selector` or `allowed_commands`.",
                scope.as_str()
            )));
        }
        check_patterns("allowed_commands", self.commands.as_deref().unwrap_or_default())
    }

    pub(crate) fn is_limited(&self) -> bool {
        self.commands.is_some() || self.selector.is_some()
    }

    pub(crate) fn selector_text(&self) -> Option<String> {
        self.selector.as_ref().map(Selector::to_string)
    }

    /// Whether a key with this reach can hold `scope`. It cannot if the scope would get round it.
    pub(crate) fn admits(&self, scope: Scope) -> bool {
        use Scope::*;
        match scope {
            AgentsRead | AgentsRevoke | EventsRead | CommandsRead | CommandsSend | KeysManage => {
                true
            }
            // With an agent's new credential it could read every command for that agent.
            AgentsWrite => self.commands.is_none(),
            ProjectWrite | WebhooksManage | MembersManage | AuditRead | MetricsRead | HubManage => {
                !self.is_limited()
            }
        }
    }

    pub(crate) fn has_agent(&self, labels: &Labels) -> bool {
        self.selector.as_ref().is_none_or(|selector| selector.matches(labels))
    }

    pub(crate) fn has_command(&self, name: &str) -> bool {
        self.commands.as_ref().is_none_or(|patterns| matches(patterns, name))
    }

    /// For labels that the caller wants to give.
    pub(crate) fn require_agent(&self, labels: &Labels) -> Result<()> {
        match &self.selector {
            Some(selector) if !selector.matches(labels) => Err(Error::denied(format!(
                "This API key is limited to the agents that match `{selector}`, and those labels do not."
            ))),
            _ => Ok(()),
        }
    }

    pub(crate) fn require_command(&self, name: &str) -> Result<()> {
        if self.has_command(name) {
            return Ok(());
        }
        let detail = format!("This API key may not send the command {name:?}.");
        Err(Error::new(ErrorCode::CommandNotAllowed, detail))
    }

    /// For what tells of all of a project's agents at once.
    pub(crate) fn require_all_agents(&self) -> Result<()> {
        match self.selector {
            Some(_) => {
                Err(Error::denied("This is about all agents, and this API key is limited to some."))
            }
            None => Ok(()),
        }
    }

    /// Whether `other` reaches nothing that this does not.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        let has_commands = |theirs: &Vec<String>| theirs.iter().all(|it| self.has_command(it));
        let has_terms = |own: &Selector| other.selector.as_ref().is_some_and(|it| it.includes(own));
        (self.commands.is_none() || other.commands.as_ref().is_some_and(has_commands))
            && self.selector.as_ref().is_none_or(has_terms)
    }

    /// The agents that match `wanted` and are in reach.
    pub(crate) fn narrow(&self, wanted: Selector) -> Result<Selector> {
        self.selector.iter().try_fold(wanted, Selector::and)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reach(commands: Option<&str>, selector: Option<&str>) -> Reach {
        let commands = commands.map(|list| list.split_whitespace().map(String::from).collect());
        Reach { commands, selector: selector.map(|text| text.parse().unwrap()) }
    }

    #[test]
    fn a_reach_covers_only_what_is_no_wider() {
        let own = reach(Some("deploy.* status"), Some("team=a"));
        for commands in ["", "status", "deploy.web", "deploy.w*", "deploy.*"] {
            assert!(own.covers(&reach(Some(commands), Some("zone=eu,team=a"))), "{commands}");
        }
        for commands in [None, Some("*"), Some("deploy*"), Some("status*"), Some("status reboot")] {
            assert!(!own.covers(&reach(commands, Some("team=a"))), "{commands:?}");
        }
        for selector in [None, Some("team"), Some("team!=b"), Some("zone=eu")] {
            assert!(!own.covers(&reach(Some("status"), selector)), "{selector:?}");
        }
    }
}

// Package controller runs a cluster: it gathers reports, plans, commits and pushes.
//
// Every controller keeps the newest report of each host. The one that leads decides,
// commits each decision to the log, and only then directs the agents.
//
// A leader runs a few loops. The round plans and commits moves. Reconciling carries on
// what is under way, as reports come in. Pushing sends each host its directive: all that
// the log wants of it. Others admit queued jobs, fence silent hosts, restart their VMs,
// service the hosts of a cycle, and put spare ones in standby. Each plans on a picture of the
// cluster, outside the log's lock, and has the result checked again as an editor commits it.
// The packages under internal hold the decisions themselves.
//
// # Directives
//
// The leader sends each agent a directive: everything that the log wants of that host. It repeats
// it until a report shows that the agent has it, so lost, late and repeated messages change
// nothing. An agent refuses a directive of another cluster or host, one meant for an earlier run
// of the agent, and one older than any it has accepted, by term and then revision. It writes the
// directive, and each step of a migration or an order, to agent.state before it acts or tells.
//
// After a restart an agent shares its host by the last directive at once. It starts, stops and
// resumes guests only once a new directive has named the work again. An order that is done is
// never run again. A create that was interrupted is redone, after the paused guest that it may
// have left is destroyed.
package controller

package policyfile

import (
	"encoding/json"
	"regexp"
	"strconv"
	"strings"

	"github.com/vcsched/vcsched/internal/format/settingtext"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// pairs is a mapping that keeps its order. Its values are texts, and lists of texts.
type pairs []pair

type pair struct {
	key   string
	texts []string
	list  bool
}

func one(key, text string) pair { return pair{key, []string{text}, false} }

func settingPairs(settings map[string]string) (all pairs) {
	for _, name := range settingtext.Names() {
		if text, given := settings[name]; given {
			all = append(all, one(name, text))
		}
	}
	return all
}

func selectorPairs(entry *pb.Entry) (all pairs) {
	if len(entry.Match) > 0 {
		all = append(all, pair{"match", entry.Match, len(entry.Match) > 1})
	}
	if entry.Tag != "" {
		all = append(all, one("tag", entry.Tag))
	}
	return all
}

func (key Key) pair(value string) pair {
	if items := Items(value); key.list {
		return pair{key.Name, items, len(items) != 1 || !key.NamesGroups()}
	}
	return one(key.Name, value)
}

func (keys Keys) pairs(entry *pb.Entry) pairs {
	all := selectorPairs(entry)
	for _, key := range keys.All {
		if value, given := entry.Values[key.Name]; given {
			all = append(all, key.pair(value))
		}
	}
	return all
}

func windowPairs(window *pb.Window) (all pairs) {
	days := pair{key: "days", list: true}
	for day := uint32(1); day <= daysAWeek; day++ {
		for _, given := range window.Days {
			if given == day%daysAWeek {
				days.texts = append(days.texts, dayName(given))
			}
		}
	}
	if len(days.texts) > 0 {
		all = pairs{days}
	}
	return append(all, one("from", timeText(window.From)), one("to", timeText(window.To)), one("timezone", window.Timezone), one("balance", strconv.FormatBool(window.Balance)))
}

var (
	plain = regexp.MustCompile(`^[A-Za-z0-9/][\w./-]*$`)
	typed = regexp.MustCompile(`^(true|false|(0|[1-9]\d*)(\.\d+)?)$`)
)

// yamlText quotes as Go does, whose escapes are all YAML's too.
func yamlText(text string) string {
	if plain.MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strconv.Quote(text)
}

func (p pair) yaml() string {
	if !p.list {
		return yamlText(p.texts[0])
	}
	items := make([]string, len(p.texts))
	for i, text := range p.texts {
		items[i] = yamlText(text)
	}
	return "[" + strings.Join(items, ", ") + "]"
}

func (all pairs) yaml() string {
	parts := make([]string, len(all))
	for i, p := range all {
		parts[i] = p.key + ": " + p.yaml()
	}
	return strings.Join(parts, ", ")
}

// MarshalJSON gives switches and numbers their types.
func (all pairs) MarshalJSON() ([]byte, error) {
	parts := make([]string, len(all))
	for i, p := range all {
		var value any = append([]string{}, p.texts...)
		if !p.list {
			value = p.texts[0]
			if typed.MatchString(p.texts[0]) {
				value = json.RawMessage(p.texts[0])
			}
		}
		encoded, err := json.Marshal(value)
		if err != nil {
			return nil, err
		}
		parts[i] = strconv.Quote(p.key) + ":" + string(encoded)
	}
	return []byte("{" + strings.Join(parts, ",") + "}"), nil
}

// Text is a value as a file has it.
func (key Key) Text(value string) string { return key.pair(value).yaml() }

// Selector is what an entry matches, as a file has it.
func Selector(entry *pb.Entry) string { return selectorPairs(entry).yaml() }

// Text is an entry as a file has it.
func (keys Keys) Text(entry *pb.Entry) string { return "{" + keys.pairs(entry).yaml() + "}" }

// WindowText is a window as a file has it.
func WindowText(window *pb.Window) string { return "{" + windowPairs(window).yaml() + "}" }

type document struct {
	Settings pairs   `json:"settings,omitempty"`
	Hosts    []pairs `json:"hosts,omitempty"`
	VMs      []pairs `json:"vms,omitempty"`
	Windows  []pairs `json:"windows,omitempty"`
}

func documentOf(policy *pb.Policy) document {
	return document{settingPairs(policy.GetSettings()), each(policy.GetHosts(), HostKeys.pairs), each(policy.GetVms(), VMKeys.pairs), each(policy.GetWindows(), windowPairs)}
}

func each[T any](items []T, convert func(T) pairs) (all []pairs) {
	for _, item := range items {
		all = append(all, convert(item))
	}
	return all
}

// YAML writes a policy, with a line for each setting, entry and window.
func YAML(policy *pb.Policy) string {
	var text strings.Builder
	d := documentOf(policy)
	for i, setting := range d.Settings {
		if i == 0 {
			text.WriteString("settings:\n")
		}
		text.WriteString("  " + pairs{setting}.yaml() + "\n")
	}
	list := func(key string, items []pairs) {
		for i, item := range items {
			if i == 0 {
				text.WriteString(key + ":\n")
			}
			text.WriteString("  - {" + item.yaml() + "}\n")
		}
	}
	list("hosts", d.Hosts)
	list("vms", d.VMs)
	list("windows", d.Windows)
	if text.Len() == 0 {
		return "{}\n"
	}
	return text.String()
}

// JSON writes a policy on one line.
func JSON(policy *pb.Policy) string {
	// It holds only texts, which all encode.
	encoded, _ := json.Marshal(documentOf(policy))
	return string(encoded)
}

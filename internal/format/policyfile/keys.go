package policyfile

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/vcsched/vcsched/internal/format/fieldtext"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Key is something that an entry can give.
type Key struct {
	Name string
	// Command is the one that sets it too.
	Command string
	// Rule, if not nil, is the sort of rule that its value makes.
	Rule *pb.Rule

	// field is that of Wish or Intent in which its value takes effect. Rules and config have none.
	field      protoreflect.Name
	descriptor protoreflect.FieldDescriptor
	list       bool
	// check refuses a value, or an item of a list, that has the right type.
	check func(string) error
	// byDefault and meaning are its entry in docs/reference, in Markdown.
	byDefault, meaning string
}

// Keys are those of VMs, or those of hosts.
type Keys struct {
	All    []Key
	target proto.Message
}

func keysOf(target proto.Message, all []Key) Keys {
	for i := range all {
		all[i].descriptor = target.ProtoReflect().Descriptor().Fields().ByName(all[i].field)
	}
	return Keys{all, target}
}

// The keys to which other packages give a meaning of their own.
const (
	Tags    = "tags"
	Prefer  = "prefer"
	Allowed = "allowed"
	Avoid   = "avoid"
	Config  = "config"
)

// VMKeys are those of the entries under vms.
var VMKeys = keysOf(&pb.Wish{}, []Key{
	{Name: Tags, Command: "vm set", field: "tags", list: true, check: CheckName,
		byDefault: "none", meaning: "Names by which other entries can match it"},
	{Name: "class", Command: "vm set", field: "class",
		byDefault: "`auto`", meaning: "How it is [served](../sharing.md) on a contended host: `auto`, `service` or `batch`"},
	{Name: "need", Command: "vm set", field: "stated_need", check: between(0, maxCores),
		byDefault: "measured", meaning: "The cores that it would use if it had its host to itself"},
	{Name: "priority", Command: "vm set", field: "priority", check: checkPriority,
		byDefault: "1", meaning: "At 2 it gets twice the yield of a VM at 1"},
	{Name: "guarantee", Command: "vm set", field: "guarantee", check: between(0, maxCores),
		byDefault: "0", meaning: "Cores that it gets before any are shared"},
	{Name: "memory_min", Command: "vm set", field: "memory_min",
		byDefault: "none", meaning: "The least memory that it may be [shrunk](../memory.md) to. With none, it is never shrunk"},
	{Name: "pinned", Command: "vm pin", field: "pinned",
		byDefault: "false", meaning: "Never move it"},
	{Name: "except_drain", Command: "vm pin", field: "except_drain",
		byDefault: "false", meaning: "Let a drain move it, though it is pinned"},
	{Name: "ignored", Command: "vm ignore", field: "ignored",
		byDefault: "false", meaning: "Never move it, and leave its cap and weight alone"},
	{Name: "apart", Command: "rule apart", Rule: &pb.Rule{Kind: pb.RuleKind_RULE_KIND_APART}, list: true, check: CheckName,
		byDefault: "none", meaning: "Groups whose VMs never share a host"},
	{Name: "apart_zones", Command: "rule apart", Rule: &pb.Rule{Kind: pb.RuleKind_RULE_KIND_APART, Zones: true}, list: true, check: CheckName,
		byDefault: "none", meaning: "Groups whose VMs never share a zone"},
	{Name: "soft_apart", Command: "rule apart", Rule: &pb.Rule{Kind: pb.RuleKind_RULE_KIND_APART, Soft: true}, list: true, check: CheckName,
		byDefault: "none", meaning: "Groups whose VMs are spread over hosts as evenly as they can be"},
	{Name: "soft_apart_zones", Command: "rule apart", Rule: &pb.Rule{Kind: pb.RuleKind_RULE_KIND_APART, Soft: true, Zones: true}, list: true, check: CheckName,
		byDefault: "none", meaning: "Groups whose VMs are spread over zones as evenly as they can be"},
	{Name: "together", Command: "rule together", Rule: &pb.Rule{Kind: pb.RuleKind_RULE_KIND_TOGETHER}, list: true, check: CheckName,
		byDefault: "none", meaning: "Groups whose VMs share one host"},
	{Name: Allowed, Command: "rule allowed", Rule: &pb.Rule{Kind: pb.RuleKind_RULE_KIND_ALLOWED}, list: true, check: checkHosts,
		byDefault: "any host", meaning: "The only hosts that it may run on"},
	{Name: Avoid, Rule: &pb.Rule{Kind: pb.RuleKind_RULE_KIND_ALLOWED}, list: true, check: checkHosts,
		byDefault: "none", meaning: "Hosts that it may not run on"},
	{Name: Prefer, Command: "vm set", field: "prefer", list: true, check: checkHosts,
		byDefault: "any host", meaning: "Hosts that it runs on if it can. It leaves them for a drain or a hard rule, and `full` mode brings it back"},
	{Name: "restart", Command: "vm set", field: "restart",
		byDefault: "false", meaning: "[Restart](../failover.md) it when its host fails"},
	{Name: "restart_order", Command: "vm set", field: "restart_order",
		byDefault: "last", meaning: "Its step in the [order of restarts](../failover.md#the-order-of-restarts), from 1"},
	{Name: "expendable", Command: "vm set", field: "expendable",
		byDefault: "false", meaning: "[N+1](../failover.md#n1) keeps no room for it. With `restart`, it gets the room that the others leave"},
	{Name: "autostart", Command: "vm set", field: "autostart",
		byDefault: "false", meaning: "[Start it when its host boots](../hosts.md#guests-that-a-host-starts-by-itself)"},
	{Name: "maintenance", Command: "vm set", field: "maintenance",
		byDefault: "`migrate`", meaning: "With `stop`, a drain of its host [shuts it down](../maintenance.md#vms-that-cannot-move) until the host is open again"},
	{Name: "lift_ties", Command: "vm set", field: "lifted", list: true,
		byDefault: "none", meaning: "[Ties](../moving.md#ties) that are not to hold it on its host"},
	{Name: Config,
		byDefault: "none", meaning: "The file that starts it. `{name}` stands for the VM's name, and a relative path begins at the policy file's folder"},
})

// HostKeys are those of the entries under hosts.
var HostKeys = keysOf(&pb.Intent{}, []Key{
	{Name: Tags, Command: "host set", field: "tags", list: true, check: CheckName,
		byDefault: "none", meaning: "Names by which entries, `allowed`, `avoid` and `prefer` can match it"},
	{Name: "zone", Command: "host set", field: "zone", check: checkZone,
		byDefault: "none", meaning: "The name of the hosts that may fail together with it, such as its rack"},
	{Name: "reserved_memory", Command: "host set", field: "reserved_memory",
		byDefault: "0", meaning: "Memory that no arriving VM may take"},
	{Name: "speed", Command: "host set", field: "speed", check: checkSpeed,
		byDefault: "1", meaning: "The work that one of its cores [does](../capacity.md#hosts-of-unequal-speed)"},
	{Name: "standby", Command: "host set", field: "standby",
		byDefault: "false", meaning: "vcsched may [switch it off](../power.md#standby) when it is spare"},
})

// Key returns the key with a name, or one with no name.
func (keys Keys) Key(name string) Key {
	if i := slices.IndexFunc(keys.All, func(key Key) bool { return key.Name == name }); i >= 0 {
		return keys.All[i]
	}
	return Key{}
}

// KeyOf returns the key that makes rules like this one.
func KeyOf(rule *pb.Rule) Key {
	for _, key := range VMKeys.All {
		if like := key.Rule; like != nil && like.Kind == rule.Kind && like.Soft == rule.Soft && like.Zones == rule.Zones {
			return key
		}
	}
	return Key{}
}

// NamesHosts reports whether the items of the key's value stand for hosts.
func (key Key) NamesHosts() bool {
	return key.Name == Allowed || key.Name == Avoid || key.Name == Prefer
}

// NamesGroups reports whether the items of the key's value are the names of rules.
func (key Key) NamesGroups() bool { return key.Rule != nil && !key.NamesHosts() }

// Items splits the value of a list.
func Items(value string) []string {
	return strings.FieldsFunc(value, func(r rune) bool { return r == '\n' })
}

// List returns the value of a list, which has no order.
func List(items []string) string {
	return strings.Join(slices.Compact(slices.Sorted(slices.Values(items))), "\n")
}

// unset is the word for an enum's zero.
const unset = "default"

// IsUnset reports whether a value is the word that takes a choice back.
func (keys Keys) IsUnset(name, value string) bool {
	field := keys.Key(name).descriptor
	return field != nil && field.Enum() != nil && value == unset
}

// Copy gives the keys' fields in a Wish or an Intent the values of another, with which they then share their lists.
func (keys Keys) Copy(target, source proto.Message) {
	to, from := target.ProtoReflect(), source.ProtoReflect()
	for _, key := range keys.All {
		if field := key.descriptor; field != nil && from.Has(field) {
			to.Set(field, from.Get(field))
		} else if field != nil {
			to.Clear(field)
		}
	}
}

// Changed returns the values of after that differ from those of before.
func (keys Keys) Changed(before, after proto.Message) map[string]string {
	values, was, is := map[string]string{}, before.ProtoReflect(), after.ProtoReflect()
	for _, key := range keys.All {
		if field := key.descriptor; field != nil && (was.Has(field) || is.Has(field)) {
			if value := get(is, field); value != get(was, field) {
				values[key.Name] = value
			}
		}
	}
	return values
}

// Own returns the entry that gives a Wish or an Intent its values, where no other does.
func (keys Keys) Own(of proto.Message) *pb.Entry {
	return &pb.Entry{Values: keys.Changed(keys.target, of)}
}

// Fill gives the keys' fields in a Wish or an Intent some values, which must have been read or got here. The others get their defaults.
func (keys Keys) Fill(target proto.Message, values map[string]string) {
	message := target.ProtoReflect()
	for _, key := range keys.All {
		if field := key.descriptor; field != nil {
			message.Clear(field)
			if value, given := values[key.Name]; given {
				_ = set(message, field, value)
			}
		}
	}
}

// Value checks what was typed for a key, which is one text unless the key is a list, and returns it in its one spelling.
func (keys Keys) Value(key Key, texts ...string) (string, error) {
	if len(texts) > MaxItems {
		return "", fmt.Errorf("more than the limit of %d items", MaxItems)
	}
	for _, text := range texts {
		if len(text) > maxText || strings.ContainsAny(text, "\n\x00") || key.list && text == "" {
			return "", fmt.Errorf("%.60q must be one line of 1 to %d bytes", text, maxText)
		}
	}
	if !key.list && key.field != "" {
		scratch, field := keys.target.ProtoReflect().New(), key.descriptor
		if err := set(scratch, field, texts[0]); err != nil {
			return "", err
		}
		texts = []string{get(scratch, field)}
	}
	texts = slices.Clone(texts)
	for i, text := range texts {
		if key.Name == Tags || key.NamesHosts() && strings.HasPrefix(text, TagPrefix) {
			// Otherwise a slip of the shift key would take a VM out of its rules.
			texts[i] = strings.ToLower(text)
		}
		if key.check != nil {
			if err := key.check(text); err != nil {
				return "", err
			}
		}
	}
	return List(texts), nil
}

func get(message protoreflect.Message, field protoreflect.FieldDescriptor) string {
	switch value := message.Get(field).Interface().(type) {
	case protoreflect.List:
		items := make([]string, value.Len())
		for i := range items {
			items[i] = value.Get(i).String()
		}
		return List(items)
	case protoreflect.EnumNumber:
		if value == 0 {
			return unset
		}
		return enum.WordOf(field.Enum(), value)
	case int64:
		return units.ExactSize(value)
	case float64:
		return strconv.FormatFloat(value, 'f', -1, 64)
	default:
		return fmt.Sprint(value)
	}
}

func set(message protoreflect.Message, field protoreflect.FieldDescriptor, value string) error {
	switch {
	case field.IsList():
		for _, item := range Items(value) {
			message.Mutable(field).List().Append(protoreflect.ValueOfString(item))
		}
	case field.Enum() == nil || !strings.EqualFold(value, unset):
		return fieldtext.Set(message, field, value)
	}
	return nil
}

const (
	maxCores    = 4096
	maxPriority = 1000
)

func between(low, high float64) func(string) error {
	return func(text string) error {
		if number, _ := strconv.ParseFloat(text, 64); number < low || number > high {
			return fmt.Errorf("%.60s is not from %v to %v", text, low, high)
		}
		return nil
	}
}

func checkPriority(text string) error {
	if err := between(0, maxPriority)(text); err != nil {
		return err
	}
	number, _ := strconv.ParseFloat(text, 64)
	return sched.VM{Name: "it", Priority: number}.Validate()
}

// checkSpeed takes 0 for the default.
func checkSpeed(text string) error {
	if text == "0" {
		return nil
	}
	return between(sched.MinSpeed, sched.MaxSpeed)(text)
}

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,47}$`)

// CheckName refuses a name that is not fit for a group, a tag or a zone.
func CheckName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("%.60q is not a name: use up to 48 letters, digits, dots, hyphens and underscores, starting with a letter or digit", name)
	}
	return nil
}

func checkZone(zone string) error {
	if zone == "" {
		return nil
	}
	return CheckName(zone)
}

// TagPrefix begins an item that stands for the hosts with a tag.
const TagPrefix = "tag:"

func checkHosts(item string) error {
	if tag, is := strings.CutPrefix(item, TagPrefix); is {
		return CheckName(tag)
	}
	if strings.ContainsAny(item, ", ") {
		return fmt.Errorf("%.60q is not one host: write several like [h1, h2]", item)
	}
	return checkPattern(item)
}

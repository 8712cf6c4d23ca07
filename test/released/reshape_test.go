package released_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"testing"
)

type object = map[string]any

// intents are what the operators of the fixtures' hosts had asked for, where the field state does not say.
var intents = map[string]struct {
	state                 string
	fenced, closedByCycle bool
}{
	// A cycle had drained it, and then it was fenced.
	"h2": {"HOST_STATE_UP", true, true},
}

// own returns the entry that commands would have left for a wish or an intent.
func own(asked object) object {
	keys := map[string]string{
		"pinned": "pinned", "exceptDrain": "except_drain", "ignored": "ignored", "statedNeed": "need", "priority": "priority", "guarantee": "guarantee", "class": "class",
		"restart": "restart", "autostart": "autostart", "memoryMin": "memory_min", "zone": "zone", "reservedMemory": "reserved_memory", "standby": "standby",
	}
	// These are the fixtures' values that a policy file spells otherwise than JSON does.
	spelt := map[any]string{"CLASS_BATCH": "batch", "60": "60B", "9": "9B", "1073741824": "1GiB"}
	values := object{}
	for name, value := range asked {
		if keys[name] != "" && value != nil {
			values[keys[name]] = cmp.Or(spelt[value], fmt.Sprint(value))
		}
	}
	return object{"values": values}
}

// reshaped gives the JSON of a release that had no wishes or intents the present shape. It goes by
// the names of fields, where the product goes by their numbers.
func reshaped(t *testing.T, text []byte) []byte {
	var state object
	must(t, json.Unmarshal(text, &state))
	take := func(from object, names ...string) object {
		part := object{}
		for _, name := range names {
			if value, has := from[name]; has {
				part[name] = value
				delete(from, name)
			}
		}
		return part
	}
	for _, record := range state["vms"].(object) {
		if vm := record.(object); vm["wish"] == nil {
			vm["wish"] = take(vm, "pinned", "exceptDrain", "ignored", "statedNeed", "priority", "guarantee", "class", "restart", "autostart", "memoryMin", "lifted")
			vm["learnt"] = take(vm, "byteRatio", "dirtying", "failures", "cooldownUntil", "avoid", "avoidUntil")
			vm["own"] = own(vm["wish"].(object))
		}
	}
	for name, record := range state["hosts"].(object) {
		host := record.(object)
		if host["intent"] != nil {
			continue
		}
		intent := take(host, "state", "ignoreBudget", "zone", "reservedMemory")
		if power, has := host["power"].(object); has {
			was := take(power, "optedIn", "stateBefore")
			intent["standby"], intent["state"] = was["optedIn"], was["stateBefore"]
		}
		if asked, differs := intents[name]; differs {
			intent["state"], host["fenced"], host["closedByCycle"] = asked.state, asked.fenced, asked.closedByCycle
		}
		delete(host, "stateBeforeFence")
		host["intent"], host["own"] = intent, own(intent)
	}
	text, err := json.Marshal(state)
	must(t, err)
	return text
}

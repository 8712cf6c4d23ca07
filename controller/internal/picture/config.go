package picture

import (
	"errors"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/vcsched/vcsched/internal/format/xlcfg"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

type configKey struct{ text, name, uuid string }

type parsedConfig struct {
	text  string
	guest xlcfg.Guest
	err   error
}

// parsedConfigs spares N+1 the parsing of every config in every round.
var parsedConfigs, _ = lru.New[configKey, parsedConfig](1 << 15)

// RestartConfig returns an xl.cfg with the VM's own name and UUID, and the guest that it
// starts, which must not be changed.
func RestartConfig(text string, record *pb.VMRecord) (string, xlcfg.Guest, error) {
	key := configKey{text, record.Name, record.Uuid}
	parsed, known := parsedConfigs.Get(key)
	if !known {
		parsed.text, parsed.guest, parsed.err = parseRestartConfig(text, record)
		if record.Restart {
			parsedConfigs.Add(key, parsed)
		}
	}
	return parsed.text, parsed.guest, parsed.err
}

func parseRestartConfig(text string, record *pb.VMRecord) (string, xlcfg.Guest, error) {
	config, err := xlcfg.Parse(text)
	if err != nil {
		return "", xlcfg.Guest{}, err
	}
	if err := errors.Join(config.Set("name", xlcfg.Value{Text: record.Name}), config.Set("uuid", xlcfg.Value{Text: record.Uuid})); err != nil {
		return "", xlcfg.Guest{}, err
	}
	guest, err := config.Guest()
	return config.String(), guest, err
}

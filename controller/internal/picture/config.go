package picture

import (
	"errors"

	"github.com/vcsched/vcsched/internal/format/xlcfg"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// RestartConfig returns an xl.cfg with the VM's own name and UUID.
func RestartConfig(text string, record *pb.VMRecord) (string, xlcfg.Guest, error) {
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

package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/format/policyfile"
	"github.com/vcsched/vcsched/internal/format/textfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newApplyCommand() *cobra.Command {
	request := &pb.ApplyPolicyRequest{}
	cmd := &cobra.Command{
		Use:   "apply -f FILE",
		Short: "Put a policy file in force: settings, hosts, VMs, rules and windows",
		Long: `Put a policy file in force, whole or not at all, in the place of the last one.

Its entries match VMs and hosts by name, by pattern or by tag, and hold for those that
appear later. The file has the last word on each value that it gives. What commands have
set beside those stays, unless --prune is given.`,
		Example: "  vcsched apply -f policy.yaml --dry-run\n  vcsched apply -f policy.yaml",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().StringVarP(&request.Name, "file", "f", "", "the policy `FILE`, in YAML or JSON, or - for standard input")
	cmd.Flags().BoolVar(&request.DryRun, "dry-run", false, "show the difference and the moves that would follow, and do nothing")
	cmd.Flags().BoolVar(&request.Prune, "prune", false, "also drop the rules, and the values of VMs and hosts, that only commands have set")
	_ = cmd.MarkFlagRequired("file")
	return apiCommand(cmd, func(c *call) (err error) {
		var text []byte
		if request.Name == "-" {
			text, err = textfile.Read(request.Name, c.cmd.InOrStdin(), policyfile.MaxBytes)
		} else {
			text, err = textfile.ReadFile(request.Name, policyfile.MaxBytes)
		}
		if err != nil {
			return err
		}
		file, err := policyfile.Read(request.Name, bytes.NewReader(text))
		if err != nil {
			return err
		}
		request.Text = string(text)
		if request.Configs, err = c.readConfigs(file, request); err != nil {
			return err
		}
		response, err := c.ApplyPolicy(c.ctx, request)
		return c.show(response, err, func() error { return listing.Applied(c.out, response, request.DryRun) })
	})
}

// readConfigs reads the files that the key config names, by UUID. Only the cluster knows which VMs an entry matches.
func (c *call) readConfigs(file *policyfile.File, request *pb.ApplyPolicyRequest) (map[string]string, error) {
	if !file.NamesConfigs() {
		return nil, nil
	}
	c.quiet = true
	trial, err := c.ApplyPolicy(c.ctx, &pb.ApplyPolicyRequest{Text: request.Text, Name: request.Name, Prune: request.Prune, DryRun: true})
	if c.quiet = false; err != nil {
		return nil, err
	}
	configs := map[string]string{}
	for _, wanted := range trial.ConfigFiles {
		// A guest's name is not the operator's text, so it may stand for no more than a part of one file's name.
		if int(wanted.Entry) >= len(file.Vms) || !filepath.IsLocal(wanted.VmName) || strings.Contains(wanted.VmName, "/") {
			c.warn(fmt.Sprintf("no config is read for %q, since its name cannot be part of a file's", wanted.VmName))
			continue
		}
		entry := file.Vms[wanted.Entry]
		path := strings.ReplaceAll(entry.Values[policyfile.Config], "{name}", wanted.VmName)
		if !filepath.IsAbs(path) {
			path = filepath.Dir(file.Name) + "/" + path
		}
		text, err := c.readGuestConfig(path)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			c.warn(file.Errorf(file.Lines[entry], "config: there is no %s, so the config of %s stays as it is", path, wanted.VmName).Error())
		case err != nil:
			return nil, err
		default:
			configs[wanted.VmUuid] = text
		}
	}
	return configs, nil
}

func newExportCommand() *cobra.Command {
	return apiCommand(&cobra.Command{
		Use:     "export",
		Short:   "Print the policy in force as a policy file, with what commands have set",
		Example: "  vcsched export > policy.yaml",
		Args:    cobra.NoArgs,
	}, func(c *call) error {
		response, err := c.GetPolicy(c.ctx, &pb.GetPolicyRequest{})
		if err != nil {
			return err
		} else if c.json {
			return printJSON(c.out, json.RawMessage(response.Json))
		}
		_, err = io.WriteString(c.out, response.Yaml)
		return err
	})
}

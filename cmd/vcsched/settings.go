package main

import (
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newSettingsCommand() *cobra.Command {
	return apiCommand(&cobra.Command{
		Use:     "settings",
		Short:   "Show the cluster's settings",
		Example: "  vcsched settings",
		Args:    cobra.NoArgs,
	}, func(c *call) error {
		response, err := c.GetSettings(c.ctx, &pb.GetSettingsRequest{})
		return c.show(response.GetSettings(), err, func() error { return listing.Settings(c.out, response.Settings) })
	})
}

func newSetCommand() *cobra.Command {
	return apiCommand(&cobra.Command{
		Use:   "set NAME=VALUE...",
		Short: "Change the mode, the budget or other settings, while the cluster runs",
		Long: `Change settings, all or none. 'vcsched settings' lists them.
The value "default" gives a setting its default back. A budget of 0 forbids
migration, and "unlimited" or "none" lifts it. A bandwidth is in bits, like
1Gbit/s, or in bytes, like 100MB/s; 0 is unlimited.`,
		Example: "  vcsched set mode=full budget=32GiB\n  vcsched set budget=unlimited\n  vcsched set shared_disks=/srv/vm,/dev/san cooldown=default",
		Args:    cobra.MinimumNArgs(1),
	}, func(c *call) error {
		request := &pb.UpdateSettingsRequest{Text: map[string]string{}}
		var names []string
		for _, arg := range c.args {
			name, value, found := strings.Cut(arg, "=")
			if !found {
				return usageErrorf("%q is not NAME=VALUE, like mode=full", arg)
			}
			name, err := settingtext.Canonical(name)
			if err != nil {
				return err
			}
			names, request.Text[name] = append(names, name), value
		}
		response, err := c.UpdateSettings(c.ctx, request)
		return c.show(response.GetSettings(), err, func() error {
			for _, name := range names {
				listing.Linef(c.out, "%s = %s", name, settingtext.Get(response.Settings, name))
			}
			return nil
		})
	}, settingNames)
}

func newPauseCommand() *cobra.Command {
	return apiCommand(&cobra.Command{
		Use:     "pause [DURATION]",
		Short:   "Start no migration, for a time or until resumed",
		Long:    "Start no migration, for a time or until resumed. Those under way finish, and CPU is still shared fairly.\nAn earlier pause that lasts longer stands.",
		Example: "  vcsched pause\n  vcsched pause 2h",
		Args:    cobra.MaximumNArgs(1),
	}, func(c *call) error {
		request, until := &pb.PauseRequest{}, "until 'vcsched resume'"
		if len(c.args) == 1 {
			length, err := units.ParseDuration(c.args[0])
			if err != nil {
				return usageErrorf("%w", err)
			}
			request.Duration = durationpb.New(length)
		}
		response, err := c.Pause(c.ctx, request)
		if left := response.GetLeft(); left != nil {
			until = "for " + units.FormatDuration(left.AsDuration())
		}
		return c.confirm(response, err, "Migrations are paused %s.", until)
	})
}

func newResumeCommand() *cobra.Command {
	return apiCommand(&cobra.Command{
		Use:     "resume",
		Short:   "End a pause",
		Example: "  vcsched resume",
		Args:    cobra.NoArgs,
	}, func(c *call) error {
		response, err := c.Resume(c.ctx, &pb.ResumeRequest{})
		return c.confirm(response, err, "Migrations may start again.")
	})
}

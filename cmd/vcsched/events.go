package main

import (
	"slices"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// eventWait is how long each request of --follow waits for an event.
const eventWait = 10 * time.Second

func newEventsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "events",
		Short: "Show who or what did what, and why",
		Long: `Show the newest events. The cluster keeps the last 5,000.
With --follow, -o json prints one object a line.`,
		Example: "  vcsched events\n  vcsched events --subject web --limit 0\n  vcsched events --follow",
		Args:    cobra.NoArgs,
	}
	follow := cmd.Flags().BoolP("follow", "f", false, "keep printing events as they come")
	limit := cmd.Flags().Uint32P("limit", "n", 50, "how many past events to show; 0 is all")
	subject := cmd.Flags().String("subject", "", "only the events of this host, VM, job or rule")
	since := cmd.Flags().String("since", "", "only the events of the last `DURATION`, like 90m or 2d; all of them, unless --limit is given")
	return apiCommand(cmd, func(c *call) error {
		var oldest time.Time
		if *since != "" {
			length, err := units.ParseDuration(*since)
			if err != nil || length <= 0 {
				return usageErrorf("--since: %q is not a duration, like 90m or 2d", *since)
			}
			oldest = time.Now().Add(-length)
			if !cmd.Flags().Changed("limit") {
				*limit = 0
			}
		}
		response, err := c.ListEvents(c.ctx, &pb.ListEventsRequest{Limit: *limit, Subject: *subject})
		if err != nil {
			return err
		}
		var last uint64
		response.Events = slices.DeleteFunc(response.Events, func(event *pb.Event) bool {
			last = max(last, event.Id)
			return event.Time.AsTime().Before(oldest)
		})
		if *follow {
			return followEvents(c, *subject, response.Events, last)
		}
		return c.show(response, nil, func() error {
			listing.Events(c.out, response.Events)
			return nil
		})
	})
}

func followEvents(c *call, subject string, events []*pb.Event, last uint64) error {
	request := &pb.ListEventsRequest{After: &last, Subject: subject, Wait: durationpb.New(eventWait)}
	err := c.poll(func() (bool, error) {
		for _, event := range events {
			if err := printEvent(c, event); err != nil {
				return false, err
			}
			*request.After = event.Id
		}
		response, err := c.ListEvents(c.ctx, request)
		events = response.GetEvents()
		return false, err
	})
	if c.ctx.Err() != nil {
		return nil
	}
	return err
}

func printEvent(c *call, event *pb.Event) error {
	if !c.json {
		listing.Events(c.out, []*pb.Event{event})
		return nil
	}
	encoded, err := protoJSON(event)
	if err != nil {
		return err
	}
	return encodeJSON(c.out, encoded, "")
}

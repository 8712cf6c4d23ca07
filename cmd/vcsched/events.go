package main

import (
	"encoding/json"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/cli/listing"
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
	return apiCommand(cmd, func(c *call) error {
		response, err := c.ListEvents(c.ctx, &pb.ListEventsRequest{Limit: *limit, Subject: *subject})
		if err == nil && *follow {
			return followEvents(c, *subject, response.Events)
		}
		return c.show(response, err, func() error {
			listing.Events(c.out, response.Events)
			return nil
		})
	})
}

func followEvents(c *call, subject string, events []*pb.Event) error {
	request := &pb.ListEventsRequest{After: new(uint64), Subject: subject, Wait: durationpb.New(eventWait)}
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
	return json.NewEncoder(c.out).Encode(encoded)
}

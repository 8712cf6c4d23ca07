package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/definition"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const (
	pollInterval = 250 * time.Millisecond
	// outagePatience is how long a command that is already under way waits for a leader.
	outagePatience = time.Minute
)

// call is one run of a command that talks to the cluster.
type call struct {
	vcschedv1connect.ClusterServiceClient
	vcschedv1connect.MaintenanceServiceClient
	vcschedv1connect.PowerServiceClient
	vcschedv1connect.CapacityServiceClient
	vcschedv1connect.HistoryServiceClient
	ctx  context.Context
	cmd  *cobra.Command
	args []string
	out  io.Writer
	json bool
	// quiet holds back the warnings of answers, for a call that is about to be made again.
	quiet bool
}

// apiCommand gives a command the client's flags and -o, and completes each argument
// with the names that its lister returns. The last lister serves all further arguments.
func apiCommand(cmd *cobra.Command, work func(*call) error, listers ...lister) *cobra.Command {
	client, format := addClientFlags(cmd), addOutputFlag(cmd)
	begin := func(cmd *cobra.Command, args []string) (*call, error) {
		connection, url, err := client.connect()
		if err != nil {
			return nil, err
		}
		c := &call{ctx: cmd.Context(), cmd: cmd, args: args, out: cmd.OutOrStdout(), json: *format == outputJSON}
		warns := connect.WithInterceptors(connect.UnaryInterceptorFunc(c.passOnWarnings))
		c.ClusterServiceClient = vcschedv1connect.NewClusterServiceClient(connection, url, warns)
		c.MaintenanceServiceClient = vcschedv1connect.NewMaintenanceServiceClient(connection, url, warns)
		c.PowerServiceClient = vcschedv1connect.NewPowerServiceClient(connection, url, warns)
		c.CapacityServiceClient = vcschedv1connect.NewCapacityServiceClient(connection, url)
		c.HistoryServiceClient = vcschedv1connect.NewHistoryServiceClient(connection, url)
		return c, nil
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := begin(cmd, args)
		if err != nil {
			return err
		}
		return inPlainWords(work(c))
	}
	if len(listers) > 0 {
		cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
			c, err := begin(cmd, args)
			if err != nil {
				return nil, cobra.ShellCompDirectiveNoFileComp
			}
			return c.complete(listers[min(len(args), len(listers)-1)]), cobra.ShellCompDirectiveNoFileComp
		}
	}
	return cmd
}

func groupCommand(use, short string, children ...*cobra.Command) *cobra.Command {
	group := &cobra.Command{Use: use, Short: short}
	var examples []string
	for _, child := range children {
		if child.Name() == "list" {
			child.Aliases = append(child.Aliases, "ls")
		}
		first, _, _ := strings.Cut(child.Example, "\n")
		examples = append(examples, first)
	}
	group.Example = strings.Join(examples, "\n")
	group.AddCommand(children...)
	return group
}

// inPlainWords drops the protocol's code from an error, and says what to do about an outage.
func inPlainWords(err error) error {
	failure, ok := errors.AsType[*connect.Error](err)
	if !ok {
		return err
	}
	message := terminal.Safe(failure.Message())
	switch failure.Code() {
	case connect.CodeUnavailable:
		if connect.IsWireError(err) {
			return fmt.Errorf("no leader answers: %s", message)
		}
		return fmt.Errorf("no leader answers: %s; check --addr, and that most controllers run", message)
	case connect.CodeAborted:
		return fmt.Errorf("%s; look before you try again", message)
	}
	return errors.New(message)
}

// show prints a response as JSON, or else calls text. It passes err on if there is one.
func (c *call) show(response proto.Message, err error, text func() error) error {
	if err != nil {
		return err
	}
	if !c.json {
		return text()
	}
	encoded, err := protoJSON(response)
	if err != nil {
		return err
	}
	return printJSON(c.out, encoded)
}

// confirm is show for a response that takes one line of text.
func (c *call) confirm(response proto.Message, err error, format string, args ...any) error {
	return c.show(response, err, func() error {
		listing.Linef(c.out, format, args...)
		return nil
	})
}

func protoJSON(message proto.Message) (json.RawMessage, error) {
	return protojson.MarshalOptions{UseProtoNames: true, EmitDefaultValues: true}.Marshal(message)
}

// outageCodes are what a call gets when there is no leader, or when the leader stops in the middle of it.
var outageCodes = []connect.Code{connect.CodeUnavailable, connect.CodeAborted, connect.CodeCanceled, connect.CodeDeadlineExceeded}

func isOutage(err error) bool {
	code := connect.CodeOf(err)
	return err != nil && slices.Contains(outageCodes, code)
}

// poll repeats a step that is safe to repeat until it is done, through a change of leader.
func (c *call) poll(step func() (done bool, err error)) error {
	answered := time.Now()
	for {
		done, err := step()
		if !isOutage(err) {
			answered = time.Now()
			if c.ctx.Err() == nil && (done || err != nil) {
				return err
			}
		} else if time.Since(answered) > outagePatience {
			return err
		}
		if !wait.Sleep(c.ctx, pollInterval) {
			return errors.New("stopped waiting; the cluster carries on with what it has accepted")
		}
	}
}

// ifGiven returns nil for a flag that was not on the command line.
func ifGiven[T any](c *call, flag string, value *T) *T {
	if c.cmd.Flags().Changed(flag) {
		return value
	}
	return nil
}

func (c *call) warn(text string) { c.cmd.PrintErrln("vcsched: warning:", terminal.Safe(text)) }

// passOnWarnings prints those of every answer, whatever the command goes on to show.
func (c *call) passOnWarnings(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		response, err := next(ctx, request)
		if err != nil {
			return nil, err
		}
		if answer, has := response.Any().(interface{ GetWarnings() []string }); has && !c.quiet {
			for _, text := range answer.GetWarnings() {
				c.warn(text)
			}
		}
		return response, nil
	}
}

// readGuestConfig reads an xl.cfg, or standard input for "-", and returns it in UTF-8.
func (c *call) readGuestConfig(path string) (string, error) {
	source := c.cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return "", err
		}
		defer file.Close()
		source = file
	}
	// Only here can an error name the user's own file and line.
	text, doubts, err := definition.ReadFile(path, source)
	for _, doubt := range doubts {
		c.warn(doubt.Error())
	}
	return text, err
}

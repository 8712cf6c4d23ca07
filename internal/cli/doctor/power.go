package doctor

import (
	"context"
	"os"
	"strings"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"github.com/vcsched/vcsched/internal/daemon/bmc"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const (
	bmcPatience  = 25 * time.Second
	parallelBMCs = 16
)

// CheckPower has the leader ask each BMC. It finds nothing in a cluster that has none.
func (f *Findings) CheckPower(ctx context.Context, power vcschedv1connect.PowerServiceClient) {
	response, err := power.CheckPower(ctx, &pb.CheckPowerRequest{})
	// CheckCluster has told of an outage, and a viewer may not ask.
	if err == nil {
		f.checkReadings("the leader", response.Readings)
	} else if connect.CodeOf(err) == connect.CodeDeadlineExceeded {
		f.add(Warn, "bmc", "the leader took too long to ask the BMCs", "run 'vcsched host power HOST status' for each")
	}
}

// CheckBMCs asks each BMC from this machine, whose controller may be the next to lead.
func (f *Findings) CheckBMCs(ctx context.Context, dir string) {
	if dir == "" {
		return
	}
	files, err := os.ReadDir(dir)
	if err != nil {
		f.add(Warn, "bmc", err.Error(), "run this as root, or mend bmc_dir")
		return
	}
	var readings []*pb.PowerReading
	var questions errgroup.Group
	questions.SetLimit(parallelBMCs)
	for _, file := range files {
		bmcs, reading := bmc.Dir{Path: dir, Timeout: bmcPatience}, &pb.PowerReading{Host: file.Name()}
		if !bmcs.Has(file.Name()) {
			continue
		}
		readings = append(readings, reading)
		questions.Go(func() (err error) {
			if reading.On, err = bmcs.IsOn(ctx, reading.Host); err != nil {
				reading.Error = err.Error()
			}
			return nil
		})
	}
	_ = questions.Wait()
	f.checkReadings("this machine", readings)
}

func (f *Findings) checkReadings(asker string, readings []*pb.PowerReading) {
	var answered []string
	for _, reading := range readings {
		if reading.Error == "" {
			answered = append(answered, reading.Host)
			continue
		}
		f.add(Fail, "bmc", strings.Join([]string{"the BMC of", reading.Host, "does not answer", asker + ":", reading.Error}, " "),
			"mend its file in bmc_dir on every controller; until then it can be neither woken nor fenced that way")
	}
	if len(answered) > 0 {
		f.ok("bmc", "these answer %s: %s", asker, some(answered))
	}
}

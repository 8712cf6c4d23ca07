package api

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/settings"
	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/internal/format/suggest"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const longestPause = 366 * 24 * time.Hour

func (s server) GetSettings(ctx context.Context, _ *pb.GetSettingsRequest) (*pb.GetSettingsResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	response := &pb.GetSettingsResponse{Settings: v.ShownSettings(), Text: map[string]string{}, Stored: v.State.Settings, Algorithms: s.Algorithms.Names()}
	for _, name := range settingtext.Names() {
		response.Text[name] = settingtext.Get(response.Settings, name)
	}
	return response, nil
}

func (s server) UpdateSettings(ctx context.Context, request *pb.UpdateSettingsRequest) (*pb.UpdateSettingsResponse, error) {
	asked := cmp.Or(request.Settings, &pb.Settings{})
	defaults, err := settingtext.Read(request.Text, asked)
	if err != nil {
		return nil, refusal.Invalid("%w", err)
	}
	if err := s.checkAlgorithm(asked); err != nil {
		return nil, err
	}
	response := &pb.UpdateSettingsResponse{}
	return answer(response, s.command(ctx, &response.Warnings, func(e *edit.Editor) (err error) {
		before := e.Picture().ShownSettings()
		if response.Settings, err = changeSettings(e, asked, append(defaults, request.Defaults...)); err != nil {
			return err
		}
		if changes := settingtext.Differences(before, response.Settings); len(changes) > 0 {
			e.Record("settings.update", "", strings.Join(changes, ", "))
		}
		return nil
	}))
}

// checkAlgorithm also puts the algorithm's name in lower case.
func (s server) checkAlgorithm(asked *pb.Settings) error {
	if asked.Algorithm == nil {
		return nil
	}
	asked.Algorithm = new(strings.ToLower(asked.GetAlgorithm()))
	if name, known := asked.GetAlgorithm(), s.Algorithms.Names(); !slices.Contains(known, name) {
		return refusal.Invalid("unknown algorithm %.60q: %s; a program is chosen by name, once it is under algorithms in each controller's configuration",
			name, suggest.Hint(name, known))
	}
	return nil
}

// changeSettings returns the settings as they are then shown.
func changeSettings(e *edit.Editor, asked *pb.Settings, defaults []string) (*pb.Settings, error) {
	updated, err := settings.Update(e.State.Settings, asked, defaults)
	if err != nil {
		return nil, err
	}
	budget := e.Picture().Budget()
	e.SetSettings(updated)
	after := e.Picture().ShownSettings()
	if after.GetBudget() != budget {
		migration.DropQueued(e, reason.BudgetChanged.With(), func(m *pb.Migration) bool { return !m.Requested })
	}
	return after, nil
}

func (s server) Pause(ctx context.Context, request *pb.PauseRequest) (*pb.PauseResponse, error) {
	length := request.Duration.AsDuration()
	if request.Duration != nil && (length <= 0 || length > longestPause) {
		return nil, refusal.Invalid("a pause of %v is not from a moment to a year; give none to pause until resumed", units.FormatDuration(length))
	}
	response := &pb.PauseResponse{}
	return answer(response, s.command(ctx, &response.Warnings, func(e *edit.Editor) error {
		pause, until := &pb.Pause{Paused: true}, "until resumed"
		if request.Duration != nil {
			pause.Until, until = durationpb.New(e.Now+length), "for "+units.FormatDuration(length)
		}
		// Only a resume shortens a pause, so that a script's short one cannot end an operator's long one.
		switch earlier := e.State.Pause.GetUntil(); {
		case !e.Picture().Paused() || pause.Until == nil:
		case earlier == nil:
			e.Warn(reason.PauseStands.With("until resumed"))
			return nil
		case earlier.AsDuration() > pause.Until.AsDuration():
			response.Left = seconds(earlier.AsDuration() - e.Now)
			e.Warn(reason.PauseStands.With("for " + units.FormatDuration(response.Left.AsDuration())))
			return nil
		}
		e.State.Pause, response.Left = pause, request.Duration
		e.Record("cluster.pause", "", "no migration starts "+until)
		migration.DropQueued(e, reason.Paused.With(), func(*pb.Migration) bool { return true })
		return nil
	}))
}

func (s server) Resume(ctx context.Context, _ *pb.ResumeRequest) (*pb.ResumeResponse, error) {
	return answer(&pb.ResumeResponse{}, s.write(ctx, func(e *edit.Editor) error {
		if e.Picture().Paused() {
			e.State.Pause = &pb.Pause{}
			e.Record("cluster.resume", "", "migrations may start again")
		}
		return nil
	}))
}

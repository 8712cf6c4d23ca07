package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/settings"
	"github.com/vcsched/vcsched/controller/internal/wishes"
	"github.com/vcsched/vcsched/internal/format/policyfile"
	"github.com/vcsched/vcsched/internal/format/settingtext"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// maxLines bounds each list of an answer.
const maxLines = 200

func (s server) GetPolicy(ctx context.Context, _ *pb.GetPolicyRequest) (*pb.GetPolicyResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	policy := wishes.Export(v.Picture)
	return &pb.GetPolicyResponse{Yaml: policyfile.YAML(policy), Json: policyfile.JSON(policy)}, nil
}

// application is one request to apply a policy file.
type application struct {
	*pb.ApplyPolicyRequest
	file     *policyfile.File
	response *pb.ApplyPolicyResponse
	// after is the cluster as the last try has left it, and unproven has the VMs there whose new rules do not hold yet.
	after    *picture.Picture
	unproven []string
	warnings []string
}

var errUnproven = errors.New("the planner has yet to see that the rules can be met")

func (s server) ApplyPolicy(ctx context.Context, request *pb.ApplyPolicyRequest) (*pb.ApplyPolicyResponse, error) {
	file, err := policyfile.Read(fmt.Sprintf("%.200s", cmp.Or(request.Name, "the policy")), strings.NewReader(request.Text))
	if err != nil {
		return nil, refusal.Invalid("%w", err)
	}
	if err := s.checkSettings(file); err != nil {
		return nil, err
	}
	a := &application{ApplyPolicyRequest: request, file: file}
	// Most files are committed at the first try. The planner must not hold the log's lock, so one that needs it takes two.
	err = s.command(ctx, &a.warnings, func(e *edit.Editor) error {
		err := a.decide(e)
		if err == nil && (a.DryRun || len(a.unproven) > 0) {
			a.warnings = inWords(e.Warnings)
			return errUnproven
		}
		return err
	})
	if errors.Is(err, errUnproven) {
		if err = a.locate(a.after, model.CheckMeetable(ctx, a.after, a.unproven)); err == nil && a.DryRun {
			err = s.preview(ctx, a)
		} else if err == nil {
			err = s.command(ctx, &a.warnings, a.decide)
		}
	}
	if err != nil {
		return nil, err
	}
	a.response.Warnings = a.warnings
	return a.response, nil
}

func (s server) preview(ctx context.Context, a *application) error {
	round, err := planning.Preview(ctx, a.after, s.Algorithms)
	a.response.Moves, a.response.Reason = round.Moves, round.Reason
	a.warnings = append(a.warnings, inWords(whyHeldUp(ctx, a.after))...)
	for _, file := range wishes.ConfigFiles(a.after, a.file) {
		if _, given := a.Configs[file.VmUuid]; !given {
			a.response.ConfigFiles = append(a.response.ConfigFiles, file)
		}
	}
	return err
}

// checkSettings checks each setting alone, so that a fault has a line.
func (s server) checkSettings(file *policyfile.File) error {
	for _, name := range slices.Sorted(maps.Keys(file.Settings)) {
		asked := &pb.Settings{}
		// The file has been read, so each text has the right form.
		defaults, _ := settingtext.Read(map[string]string{name: file.Settings[name]}, asked)
		err := s.checkAlgorithm(asked)
		if err == nil {
			_, err = settings.Update(nil, asked, defaults)
		}
		if err != nil {
			return atLine(file, file.SettingLines[name], err)
		}
		if len(defaults) == 0 {
			file.Settings[name] = settingtext.Get(asked, name)
		}
	}
	return nil
}

// atLine gives a refusal a place in a file. It passes nil on.
func atLine(file *policyfile.File, line int, err error) error {
	if refused, ok := errors.AsType[*connect.Error](err); ok {
		return connect.NewError(refused.Code(), file.Errorf(line, "%w", refused.Unwrap()))
	}
	return err
}

func (a *application) decide(e *edit.Editor) error {
	a.response, a.unproven = &pb.ApplyPolicyResponse{}, nil
	var changes []string
	var err error
	if proto.Equal(a.file.Policy, wishes.Export(e.Picture())) {
		// The policy in force is not stored again, though the file would then give what commands have set.
		err = a.doubt(e)
	} else if changes, err = a.replace(e); err == nil {
		a.response.Kept = cut(wishes.Kept(e.Picture()))
	}
	if err != nil {
		return err
	}
	configured, err := a.setConfigs(e)
	if err != nil {
		return err
	}
	a.after = e.Picture()
	e.Warnings = append(whyNoConfigs(a.after), e.Warnings...)
	if a.response.Changes = cut(append(changes, configured...)); len(a.response.Changes) > 0 {
		e.Record("policy.apply", "", a.file.Name+": "+strings.Join(a.response.Changes, "; "))
	}
	return nil
}

func (a *application) doubt(e *edit.Editor) error {
	doubts, err := wishes.Doubts(e.Picture(), a.file)
	if err != nil {
		return refusal.Invalid("%w", err)
	}
	e.Warnings = append(doubts, e.Warnings...)
	return nil
}

// replace puts the file in force, and says what that changes.
func (a *application) replace(e *edit.Editor) ([]string, error) {
	earlier := e.State.Policy
	lines, err := a.setSettings(e)
	if err != nil {
		return nil, err
	}
	before := e.Picture()
	before.VMs() // they are found when first asked for, which must be before their records change
	changes, err := wishes.Apply(e, a.file, a.Prune)
	if err != nil {
		return nil, refusal.Invalid("%w", err)
	}
	if err := a.doubt(e); err != nil {
		return nil, err
	}
	if err := a.follow(e, before, changes); err != nil {
		return nil, err
	}
	// The values come first, since a long list is cut.
	lines = slices.Concat(lines, changes.Lines(), wishes.Differences(earlier, a.file.Policy))
	if len(lines) == 0 && !maps.Equal(earlier.GetSettings(), a.file.Settings) {
		lines = []string{"settings: the file gives other ones than before, but no value changes"}
	}
	return lines, nil
}

// setSettings also takes back a setting that the last file gave and this one does not, unless a command has changed it since.
func (a *application) setSettings(e *edit.Editor) (lines []string, _ error) {
	asked, stored := &pb.Settings{}, cmp.Or(e.State.Settings, &pb.Settings{})
	defaults, _ := settingtext.Read(a.file.Settings, asked)
	for name, text := range e.State.Policy.GetSettings() {
		if _, stays := a.file.Settings[name]; !stays && settingtext.Get(stored, name) == text {
			defaults = append(defaults, name)
		}
	}
	if proto.Size(asked)+len(defaults) == 0 {
		return nil, nil
	}
	before := e.Picture().ShownSettings()
	after, err := changeSettings(e, asked, defaults)
	if err != nil {
		return nil, err
	}
	for _, name := range settingtext.Names() {
		if was, is := settingtext.Get(before, name), settingtext.Get(after, name); was != is {
			lines = append(lines, fmt.Sprintf("setting %s: %s -> %s", name, cmp.Or(was, "none"), cmp.Or(is, "none")))
		}
	}
	return lines, nil
}

func cut(lines []string) []string {
	if len(lines) > maxLines {
		return append(lines[:maxLines:maxLines], fmt.Sprintf("and %d more", len(lines)-maxLines))
	}
	return lines
}

package api

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	maxTemplates = 200
	maxQuotas    = 10_000
	maxOwner     = 200
)

func findTemplate(state *pb.State, name string) (*pb.Template, error) {
	if template := state.Templates[name]; template != nil {
		return template, nil
	}
	return nil, refusal.NotFound("no template is named %.60q; 'vcsched template list' shows them", name)
}

func (s server) ListTemplates(ctx context.Context, _ *pb.ListTemplatesRequest) (*pb.ListTemplatesResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	response := &pb.ListTemplatesResponse{}
	for _, name := range slices.Sorted(maps.Keys(v.State.Templates)) {
		template := v.State.Templates[name]
		if !isAdministrator(ctx) {
			template = &pb.Template{Name: name}
		}
		response.Templates = append(response.Templates, template)
	}
	return response, nil
}

func (s server) PutTemplate(ctx context.Context, request *pb.PutTemplateRequest) (*pb.PutTemplateResponse, error) {
	template := request.Template
	if err := refusal.CheckName("template", template.GetName()); err != nil {
		return nil, err
	}
	return answer(&pb.PutTemplateResponse{}, s.write(ctx, func(e *edit.Editor) error {
		if _, err := jobs.NewTasks(e.Picture(), &pb.Job{Name: template.Name, Config: template.Config}, 1); err != nil {
			return err
		}
		e.State.Templates[template.Name] = &pb.Template{Name: template.Name, Config: template.Config}
		if len(e.State.Templates) > maxTemplates {
			return refusal.Conflict("the cluster has %d templates, which is the limit", maxTemplates)
		}
		e.Record("template.put", template.Name, "submitters may use it")
		return nil
	}))
}

func (s server) RemoveTemplate(ctx context.Context, request *pb.RemoveTemplateRequest) (*pb.RemoveTemplateResponse, error) {
	return answer(&pb.RemoveTemplateResponse{}, s.write(ctx, func(e *edit.Editor) error {
		template, err := findTemplate(e.State, request.Name)
		if err == nil {
			delete(e.State.Templates, template.Name)
			e.Record("template.remove", template.Name, "jobs made from it keep their config")
		}
		return err
	}))
}

func (s server) ListQuotas(ctx context.Context, _ *pb.ListQuotasRequest) (*pb.ListQuotasResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	quotas := slices.SortedFunc(maps.Values(v.State.Quotas), func(a, b *pb.Quota) int { return cmp.Compare(a.Owner, b.Owner) })
	return &pb.ListQuotasResponse{Quotas: quotas}, nil
}

func (s server) PutQuota(ctx context.Context, request *pb.PutQuotaRequest) (*pb.PutQuotaResponse, error) {
	quota := request.Quota
	err := cmp.Or(refusal.CheckRange("the length of the owner's name", float64(len(quota.GetOwner())), 1, maxOwner),
		refusal.CheckRange("cpu", quota.GetCpu(), 0, 1e9), refusal.CheckRange("memory", float64(quota.GetMemory()), 0, 1024*units.PiB))
	if err != nil {
		return nil, err
	}
	return answer(&pb.PutQuotaResponse{}, s.write(ctx, func(e *edit.Editor) error {
		if quota.Tasks == 0 && quota.Cpu == 0 && quota.Memory == 0 {
			delete(e.State.Quotas, quota.Owner)
			e.Record("quota.remove", quota.Owner, "no limit of their own")
			return nil
		}
		e.State.Quotas[quota.Owner] = &pb.Quota{Owner: quota.Owner, Tasks: quota.Tasks, Cpu: quota.Cpu, Memory: quota.Memory}
		if len(e.State.Quotas) > maxQuotas {
			return refusal.Conflict("the cluster has %d quotas, which is the limit", maxQuotas)
		}
		e.Record("quota.put", quota.Owner, fmt.Sprintf("%s, %g cores, %s (0 is no limit)", units.Count(quota.Tasks, "task"), quota.Cpu, units.FormatSize(quota.Memory)))
		return nil
	}))
}

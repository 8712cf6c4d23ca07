package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const cancelled = "cancelled"

// Controller is the metrics of a controller. Its counters rise only while it leads.
type Controller struct {
	*Node
	roundTime             prometheus.Histogram
	copyTime, downtime    prometheus.Histogram
	migrations, bytesSent *prometheus.CounterVec
}

// NewController returns the metrics of the named controller.
func NewController(name, version string) *Controller {
	c := &Controller{Node: newNode(name, "controller", version)}
	factory := promauto.With(c.registerer)
	c.roundTime = factory.NewHistogram(prometheus.HistogramOpts{
		Name: "round_duration_seconds", Help: "How long a round of planning took.",
		Buckets: []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10},
	})
	c.migrations = factory.NewCounterVec(prometheus.CounterOpts{
		Name: "migrations_total", Help: "Migrations that have ended, by outcome: done, failed or cancelled.",
	}, []string{"outcome"})
	c.bytesSent = factory.NewCounterVec(prometheus.CounterOpts{
		Name: "migrated_bytes_total", Help: "Bytes sent by migrations that have ended.",
	}, []string{"outcome"})
	c.copyTime = factory.NewHistogram(prometheus.HistogramOpts{
		Name: "migration_duration_seconds", Help: "How long a migration that is done took to copy.",
		Buckets: prometheus.ExponentialBuckets(1, 2, 12),
	})
	c.downtime = factory.NewHistogram(prometheus.HistogramOpts{
		Name: "migration_downtime_seconds", Help: "For how long the guest of a migration that is done ran nowhere, at most.",
		Buckets: prometheus.ExponentialBuckets(0.05, 2, 11),
	})
	// A counter that starts at its first event would hide that event from rate().
	for _, label := range []string{outcome(false), outcome(true), cancelled} {
		c.migrations.WithLabelValues(label)
		c.bytesSent.WithLabelValues(label)
	}
	return c
}

// OnRound records a round.
func (c *Controller) OnRound(round *pb.Round) {
	c.roundTime.Observe(round.GetTook().AsDuration().Seconds())
}

// OnMigrationEnd records a migration that has ended.
func (c *Controller) OnMigrationEnd(migration *pb.Migration) {
	failed := migration.GetPhase() != pb.Phase_PHASE_DONE
	label := outcome(failed)
	if failed && migration.GetCancelled() {
		label = cancelled
	}
	c.migrations.WithLabelValues(label).Inc()
	c.bytesSent.WithLabelValues(label).Add(float64(max(0, migration.GetBytes())))
	if took := migration.GetCopyTime(); took != nil {
		c.copyTime.Observe(took.AsDuration().Seconds())
	}
	if downtime := migration.GetDowntime(); downtime != nil {
		c.downtime.Observe(downtime.AsDuration().Seconds())
	}
}

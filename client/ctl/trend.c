#include "client/ctl/trend.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "client/ctl/holder.h"
#include "client/ctl/output.h"
#include "common/json_text.h"

enum {
    FORECAST_POINTS = 10
};

struct rate {
    const char *figure, *member;
    bool only_rises; /* so a fall means that it began again */
};

static const struct rate holding_rates[] = {
    {"used_bytes", "used_bytes_per_second", false},
    {"allocations", "allocations_per_second", true},
    {0},
};

static const struct rate channel_rates[] = {
    {"sent", "sent_per_second", true},
    {"dropped", "dropped_per_second", true},
    {0},
};

/* `before` is NULL for a row that is new, all of whose figures came about in this interval. */
static void rates_add(json_t *row, const json_t *before, const struct rate *rate, double seconds)
{
    for (; rate->figure; rate++) {
        double now = (double)json_get_count(row, rate->figure);
        double change = now - (double)json_get_count(before, rate->figure);
        if (json_object_get(row, rate->figure))
            json_object_set_new(
                row, rate->member,
                json_real((rate->only_rises && change < 0 ? now : change) / seconds));
    }
}

/* The same from one overview to the next. A client's id alone may have been used again. */
static struct holder_text row_identity(const json_t *row)
{
    char name[SHMHEAP_NAME_MAX + 1];
    struct holder_text identity;

    (void)snprintf(identity.text, sizeof identity.text,
                   "%.12s %" PRIu32 " %" PRIu32 " %" PRIu64 " %s", json_get_text(row, "kind"),
                   (uint32_t)json_get_count(row, "id"), (uint32_t)json_get_count(row, "pid"),
                   json_get_count(row, "attached_at"), json_get_name(row, name, sizeof name));
    return identity;
}

static void rows_add_rates(const json_t *now, const json_t *before, const char *member,
                           const struct rate *rates, double seconds)
{
    json_t *earlier = need_memory(json_object()), *row;
    size_t index;

    json_array_foreach (json_object_get(before, member), index, row)
        json_object_set_nocheck(earlier, row_identity(row).text, row);
    json_array_foreach (json_object_get(now, member), index, row)
        rates_add(row, json_object_get(earlier, row_identity(row).text), rates, seconds);
    json_decref(earlier);
}

/* The heap's own growth is taken over several intervals, or the forecast would jump about. */
static void forecast_add(const struct trend *trend, json_t *stats)
{
    const struct trend_point *last = &trend->points[trend->count - 1];
    const struct trend_point *first =
        trend->count > FORECAST_POINTS ? last - FORECAST_POINTS : trend->points;
    double growth =
        ((double)last->used_bytes - (double)first->used_bytes) / (last->time - first->time);

    json_object_set_new(stats, "used_bytes_per_second", json_real(growth));
    if (growth > 0)
        json_object_set_new(stats, "seconds_until_full",
                            json_real((double)json_get_count(stats, "free_bytes") / growth));
}

void trend_add(struct trend *trend, json_t *overview, double time)
{
    json_t *stats = json_object_get(overview, "stats");
    const json_t *stats_before = json_object_get(trend->overview, "stats");

    if (trend->count == TREND_POINTS)
        memmove(trend->points, trend->points + 1, --trend->count * sizeof *trend->points);
    trend->points[trend->count++] = (struct trend_point){time, json_get_count(stats, "used_bytes")};
    if (trend->overview) {
        double seconds = time - trend->points[trend->count - 2].time;
        rates_add(stats, stats_before, holding_rates, seconds);
        rows_add_rates(stats, stats_before, "holders", holding_rates, seconds);
        rows_add_rates(overview, trend->overview, "clients", holding_rates, seconds);
        rows_add_rates(overview, trend->overview, "channels", channel_rates, seconds);
        forecast_add(trend, stats);
    }
    json_decref(trend->overview);
    trend->overview = overview;
}

void trend_clear(struct trend *trend)
{
    json_decref(trend->overview);
    *trend = (struct trend){0};
}

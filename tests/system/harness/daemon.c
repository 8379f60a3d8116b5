#include "tests/system/harness/daemon.h"

#include "fassd/takeover/state.h"

#include <fcntl.h>
#include <grp.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define MAX_SETTINGS 16

/* Connecting proves nothing: a killed predecessor's keeper holds its socket for a moment. */
static bool answers(const struct daemon *daemon)
{
	struct wire_request request = {.version = WIRE_VERSION, .op = WIRE_STATS};
	struct wire_reply reply;
	struct wire_fds fds = {0};
	int connection = wire_connect(daemon->socket);

	if (connection < 0)
		return false;
	int status = wire_call(connection, request, &reply, &fds);

	wire_close_fds(&fds);
	close(connection);
	return status == 0;
}

static void await_socket(const struct daemon *daemon)
{
	unsigned waited_ms = 0;

	while (!answers(daemon)) {
		ck_assert_msg(process_running(&daemon->process), "fassd did not start");
		ck_assert_msg(harness_patient(&waited_ms), "fassd does not serve");
	}
}

struct daemon daemon_start(struct daemon_options options)
{
	const struct group *group = getgrgid(HARNESS_NOBODY);
	const char *settings[2 * MAX_SETTINGS + 1] = {0};
	struct daemon daemon = {
		.socket = harness_absolute(options.socket ?: "fassd.sock"),
		.evict = options.evict ?: harness_method(0),
	};

	ck_assert_ptr_nonnull(group);
	for (size_t i = 0; options.settings && options.settings[i]; i++) {
		ck_assert_uint_lt(i, MAX_SETTINGS);
		settings[2 * i] = "--set";
		settings[2 * i + 1] = options.settings[i];
	}
	daemon.process = process_start((struct command){
		.argv = ARGS(options.program ?: harness_path(HARNESS_FASSD), "--config",
			     "/dev/null", "--socket", daemon.socket, "--device",
			     options.device ?: "sim,size=64M", "--budget", options.budget ?: "8M",
			     "--set", harness_format("evict=%s", daemon.evict), "--set",
			     harness_format("socket-group=%s", group->gr_name), "--set",
			     "min-lifetime=off"),
		.more = settings,
	});
	await_socket(&daemon);
	return daemon;
}

void daemon_stop(struct daemon *daemon)
{
	ck_assert_int_eq(kill(daemon->process.pid, SIGTERM), 0);
	process_succeed(&daemon->process);
}

void daemon_stop_after_keeper(struct daemon *daemon)
{
	/* Orphans come to the test. */
	const pid_t keeper = (pid_t)daemon_figure(daemon, "daemon.keeper_pid");
	int status;

	ck_assert_int_eq(kill(keeper, SIGTERM), 0);
	ck_assert_int_eq(waitpid(keeper, &status, 0), keeper);
	ck_assert_int_eq(status, 0);
}

struct state *daemon_map_state(const struct daemon *daemon)
{
	struct state *state = MAP_FAILED;

	for (int fd = 0; fd < 64 && state == MAP_FAILED; fd++) {
		const char *path = harness_format("/proc/%d/fd/%d", daemon->process.pid, fd);
		char target[64] = "";

		if (readlink(path, target, sizeof(target) - 1) > 0 && strstr(target, "fass-state"))
			state = mmap(NULL, sizeof(*state), PROT_READ | PROT_WRITE, MAP_SHARED,
				     open(path, O_RDWR | O_CLOEXEC), 0);
	}
	ck_assert_ptr_ne(state, MAP_FAILED);
	return state;
}

pid_t daemon_serving_pid(const struct daemon *daemon)
{
	return daemon_map_state(daemon)->daemon_pid;
}

void daemon_kill_for_good(const struct daemon *daemon)
{
	daemon_map_state(daemon)->is_broken = true;
	ck_assert_int_eq(kill(daemon_serving_pid(daemon), SIGKILL), 0);
	process_await_message(&daemon->process, "the daemon has died");
}

void daemon_kill_with_keeper(const struct daemon *daemon)
{
	const pid_t keeper = daemon->process.pid, serving = daemon_serving_pid(daemon);

	/* Stopped, it starts no successor. */
	ck_assert_int_eq(kill(keeper, SIGSTOP), 0);
	ck_assert_int_eq(waitpid(keeper, NULL, WUNTRACED), keeper);
	ck_assert_int_eq(kill(serving, SIGKILL), 0);
	ck_assert_int_eq(kill(keeper, SIGKILL), 0);
	ck_assert_int_eq(waitpid(keeper, NULL, 0), keeper);
	ck_assert_int_eq(waitpid(serving, NULL, 0), serving);
}

struct process daemon_start_client(const struct daemon *daemon, const char *scenario)
{
	return process_start((struct command){
		.argv = ARGS(harness_path(HARNESS_SCENARIO), scenario), .socket = daemon->socket});
}

struct process daemon_pause_client(const struct daemon *daemon, const char *scenario)
{
	struct process client = daemon_start_client(daemon, scenario);

	process_await_pause(&client);
	return client;
}

void daemon_finish_client(struct process *client)
{
	process_succeed(client);
	ck_assert_str_eq(client->err, "");
	ck_assert_ptr_nonnull(strstr(client->out, "done\n"));
}

struct process daemon_start_release(const struct daemon *daemon, const struct process *client)
{
	return process_start(
		(struct command){.argv = ARGS(harness_path(HARNESS_FASSCTL), "release", "--socket",
					      daemon->socket, harness_format("%d", client->pid))});
}

int daemon_count_in_log(const struct daemon *daemon, const char *text)
{
	const char *log = harness_read(daemon->process.err_path);
	int count = 0;

	for (; (log = strstr(log, text)); log++)
		count++;
	return count;
}

json_t *daemon_report(const struct daemon *daemon, enum wire_op op)
{
	struct wire_request request = {.version = WIRE_VERSION, .op = op};
	struct wire_reply reply;
	struct wire_fds fds = {0};
	json_error_t error;
	int connection = wire_connect(daemon->socket);

	ck_assert_msg(connection >= 0, "fassd is gone: %s", strerror(-connection));
	ck_assert_msg(wire_call(connection, request, &reply, &fds) == 0, "fassd: %s", reply.text);
	ck_assert_uint_eq(fds.count, 1);
	close(connection);

	lseek(fds.fd[0], 0, SEEK_SET);
	FILE *file = fdopen(fds.fd[0], "r");
	json_t *report = json_loadf(file, 0, &error);

	ck_assert_msg(report, "fassd's report: %s", error.text);
	fclose(file);
	return report;
}

static const json_t *find(const json_t *report, const char *path)
{
	for (const char *dot; (dot = strchr(path, '.')); path = dot + 1)
		report = json_object_getn(report, path, (size_t)(dot - path));
	return json_object_get(report, path);
}

int64_t report_figure(const json_t *report, const char *path)
{
	report = find(report, path);
	ck_assert_msg(json_is_integer(report), "the report has no integer %s", path);
	return json_integer_value(report);
}

int64_t daemon_figure(const struct daemon *daemon, const char *path)
{
	json_t *stats = daemon_report(daemon, WIRE_STATS);
	int64_t figure = report_figure(stats, path);

	json_decref(stats);
	return figure;
}

const char *daemon_text(const struct daemon *daemon, const char *path)
{
	const char *text = json_string_value(find(daemon_report(daemon, WIRE_STATS), path));

	ck_assert_msg(text, "the report has no string %s", path);
	return text;
}

void daemon_await(const struct daemon *daemon, const char *path, int64_t value)
{
	unsigned waited_ms = 0;
	int64_t figure;

	while ((figure = daemon_figure(daemon, path)) != value)
		ck_assert_msg(harness_patient(&waited_ms), "%s stays at %" PRId64 ", not %" PRId64,
			      path, figure, value);
}

void daemon_await_empty(const struct daemon *daemon)
{
	daemon_await(daemon, "clients", 0);
	daemon_await(daemon, "memory.resident_bytes", 0);
	daemon_await(daemon, "memory.swapped_bytes", 0);
	daemon_await(daemon, "flash.used_bytes", 0);
}

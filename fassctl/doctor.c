#include "fassctl/doctor.h"

#include "common/uffd.h"
#include "common/util.h"
#include "fassctl/locate.h"
#include "fassctl/output.h"
#include "fassctl/report.h"
#include "fassctl/request.h"
#include "libnandio/io.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <stdarg.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <unistd.h>

void doctor_say(struct doctor *doctor, enum verdict verdict, const char *remedy, const char *format,
		...)
{
	static const char *const labels[][2] = {
		[VERDICT_OK] = {"ok", STYLE_GREEN},
		[VERDICT_NOTE] = {"note", STYLE_YELLOW},
		[VERDICT_FAIL] = {"FAIL", STYLE_RED},
	};
	char text[1024];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);

	const char *const *label =
		labels[verdict == VERDICT_FAIL && doctor->is_aside ? VERDICT_NOTE : verdict];

	printf("%s%-6s%s", output_style(label[1]), label[0], output_style(STYLE_PLAIN));
	output_escaped(text, stdout);
	putchar('\n');
	if (verdict != VERDICT_OK && remedy)
		printf("      %s\n", remedy);
	doctor->failures += verdict == VERDICT_FAIL;
}

static bool has_capability(unsigned capability)
{
	struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

	return syscall(SYS_capget, &header, sets) == 0 &&
	       (sets[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability));
}

static void check_daemon(struct doctor *doctor, const char *socket)
{
	struct error error;
	json_t *stats;
	int code = request_report(socket, WIRE_STATS, &stats, &error);

	if (code != EXIT_DONE) {
		doctor_say(doctor, code == EXIT_NO_DAEMON ? VERDICT_NOTE : VERDICT_FAIL,
			   "Without one, only fassctl run --device works.", "%s", error.text);
		return;
	}
	doctor->is_served = true;
	doctor->is_system = report_is_system_mode(stats);
	doctor_say(doctor, VERDICT_OK, NULL, "fassd %s answers at %s, on %s",
		   report_text(stats, "version"), wire_socket_path(socket),
		   report_text(stats, "device"));
	snprintf(doctor->zram, sizeof(doctor->zram), "%s", report_text(stats, "swap.zram"));
	if (doctor->is_system)
		doctor_say(doctor, VERDICT_OK, NULL, "it gives %s of swap, with %s in front",
			   units_size(report_count(stats, "swap.size_bytes")).text,
			   *doctor->zram ? doctor->zram : "no zram");
	if (doctor->is_system && !json_is_true(report_find(stats, "swap.on")))
		doctor_say(doctor, VERDICT_NOTE,
			   "The daemon's log says why, unless swapoff was run.",
			   "its swap device, %s, is off", report_text(stats, "swap.device"));
	if (strcmp(report_text(stats, "flash.state"), "writing") != 0)
		doctor_say(doctor, VERDICT_NOTE,
			   "Pages stay in RAM; see fassctl stats and fassctl wear.",
			   "its flash is %s", report_text(stats, "flash.state"));
	if (json_is_true(report_find(stats, "stop_waiting")))
		doctor_say(doctor, VERDICT_NOTE, "End some programs, or delete files in tmpfs.",
			   "it is stopping, but the pages do not fit in RAM");
	if (report_count(stats, "flash.pages_lost") || report_count(stats, "processes_killed"))
		doctor_say(doctor, VERDICT_NOTE,
			   "The log says why. Restart the programs that were hit, or reboot.",
			   "%s pages have been lost, and %s processes killed",
			   output_count(report_count(stats, "flash.pages_lost")).text,
			   output_count(report_count(stats, "processes_killed")).text);
	json_decref(stats);
}

static void check_part(struct doctor *doctor, int (*locate)(char *, struct error *))
{
	char path[PATH_MAX];
	struct error error;

	if (locate(path, &error) < 0)
		doctor_say(doctor, VERDICT_FAIL, NULL, "%s", error.text);
	else
		doctor_say(doctor, VERDICT_OK, NULL, "found %s", path);
}

/* Anyone may make a userfaultfd for user-mode faults, which is enough to ask for its features. */
static int probe_userfaultfd(struct uffdio_api *api)
{
	int fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);

	if (fd < 0 && errno == EINVAL)
		fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC);
	if (fd < 0)
		return -errno;

	int status = ioctl(fd, UFFDIO_API, api) < 0 ? -errno : 0;

	close(fd);
	return status;
}

static void check_userfaultfd(struct doctor *doctor)
{
	struct uffdio_api api = {.api = UFFD_API};
	struct utsname system = {0};
	int status = probe_userfaultfd(&api);

	uname(&system);
	if (status == -ENOSYS) {
		doctor_say(doctor, VERDICT_FAIL, "Build the kernel with CONFIG_USERFAULTFD=y.",
			   "Linux %s has no userfaultfd", system.release);
		return;
	}
	if (status < 0) {
		doctor_say(doctor, doctor->is_served ? VERDICT_NOTE : VERDICT_FAIL,
			   "Run as root. In a container or under seccomp, allow that system call.",
			   "userfaultfd is refused: %s", strerror(-status));
		return;
	}
	doctor_say(doctor, VERDICT_OK, NULL, "Linux %s has userfaultfd", system.release);
	if (uffd_kernel_is_too_old(system.release))
		doctor_say(doctor, VERDICT_FAIL, "Use Linux 5.15 or later.", UFFD_TOO_OLD);
	doctor->has_move = api.features & UFFD_FEATURE_MOVE;
	if (doctor->has_move)
		doctor_say(doctor, VERDICT_OK, NULL, "it has UFFDIO_MOVE");
	else
		doctor_say(doctor, VERDICT_NOTE,
			   "Prefer mode = system. Otherwise set evict = remap; fass(7) gives its "
			   "limits.",
			   "it has no UFFDIO_MOVE, which came with Linux 6.8");
	if (access("/dev/userfaultfd", F_OK) == 0)
		doctor_say(doctor, VERDICT_OK, NULL,
			   "/dev/userfaultfd lets the daemon serve any user");
	else
		doctor_say(
			doctor, VERDICT_NOTE,
			"Use Linux 6.1 with devtmpfs, or run: sysctl vm.unprivileged_userfaultfd=1",
			"without /dev/userfaultfd, only programs of root can be served");
}

static void check_proc(struct doctor *doctor)
{
	int fd = open("/proc/self/smaps", O_RDONLY | O_CLOEXEC);

	if (fd < 0) {
		doctor_say(doctor, VERDICT_FAIL,
			   "Mount /proc, and build the kernel with CONFIG_PROC_PAGE_MONITOR=y.",
			   "there is no /proc/PID/smaps, without which no fork can be followed");
		return;
	}
	close(fd);
	doctor_say(doctor, VERDICT_OK, NULL, "/proc shows each process's mappings");
}

/* These matter only to a daemon that this user starts. */
static void check_rights(struct doctor *doctor)
{
	struct rlimit lockable = {0};

	if (!has_capability(CAP_SYS_PTRACE)) {
		doctor_say(doctor, doctor->is_served ? VERDICT_NOTE : VERDICT_FAIL,
			   "Use sudo for fassd and fassctl run --device; in a container, add the "
			   "capability.",
			   "this user cannot start a daemon, which needs CAP_SYS_PTRACE");
		return;
	}
	doctor_say(doctor, VERDICT_OK, NULL, "this user can start a daemon");
	getrlimit(RLIMIT_MEMLOCK, &lockable);
	if (!has_capability(CAP_IPC_LOCK) && lockable.rlim_cur != RLIM_INFINITY)
		doctor_say(doctor, VERDICT_NOTE,
			   "Give it CAP_IPC_LOCK, or run: ulimit -l unlimited",
			   "that daemon could lock only %s of its memory",
			   units_size(lockable.rlim_cur).text);
}

static void check_helpers(struct doctor *doctor)
{
	/* Where io_uring is allowed, the missing argument is what it objects to. */
	if (!HAVE_IO_URING)
		doctor_say(doctor, VERDICT_OK, NULL, "this build does without io_uring");
	else if (!IO_RING_IS_SAFE)
		doctor_say(doctor, VERDICT_OK, NULL, "io_uring is not used on this processor");
	else if (syscall(SYS_io_uring_setup, 1, NULL) < 0 && errno == EFAULT)
		doctor_say(doctor, VERDICT_OK, NULL, "io_uring is allowed");
	else
		doctor_say(
			doctor, VERDICT_NOTE,
			"See CONFIG_IO_URING and the sysctl kernel.io_uring_disabled.",
			"io_uring is absent or forbidden; plain reads and writes take its place");
	if (access("/proc/pressure/memory", F_OK) == 0)
		doctor_say(doctor, VERDICT_OK, NULL, "the kernel reports memory pressure");
	else
		doctor_say(doctor, VERDICT_NOTE,
			   "Build the kernel with CONFIG_PSI=y, and boot with psi=1.",
			   "the kernel reports no memory pressure, which budget = auto listens to");
}

static void check_swap(struct doctor *doctor)
{
	doctor_check_swap(doctor);
	if (has_capability(CAP_SYS_ADMIN) && has_capability(CAP_SYS_RESOURCE))
		doctor_say(doctor, VERDICT_OK, NULL, "this user can start a daemon");
	else
		doctor_say(doctor, doctor->is_system ? VERDICT_NOTE : VERDICT_FAIL,
			   "Use sudo, outside any container.",
			   "this user cannot start a daemon, which needs CAP_SYS_ADMIN and "
			   "CAP_SYS_RESOURCE");
}

static void check_programs(struct doctor *doctor)
{
	check_part(doctor, locate_preload);
	check_userfaultfd(doctor);
	check_proc(doctor);
	check_rights(doctor);
	check_helpers(doctor);
}

/* Returns whether the mode can run. Its failures are not added to those of both modes. */
static bool check_mode(struct doctor *doctor, const char *name, bool is_built,
		       void (*check)(struct doctor *doctor))
{
	unsigned before = doctor->failures;

	printf("\n%sFor mode = %s%s\n", output_style(STYLE_BOLD), name, output_style(STYLE_PLAIN));
	if (is_built)
		check(doctor);
	else
		doctor_say(doctor, VERDICT_FAIL, NULL, "it was left out of this build");

	bool can_run = doctor->failures == before;

	doctor->failures = before;
	return can_run;
}

static const char *advice(bool can_page, bool can_swap, bool has_move)
{
	if (!can_swap)
		return "Use mode = programs.";
	if (!can_page)
		return "Use mode = system.";
	if (!has_move)
		return "Use mode = system, which is safer than evict = remap.";
	return "Use mode = programs for chosen glibc programs, or mode = system to cover every "
	       "process.";
}

static int examine(const struct options *options)
{
	struct doctor doctor = {0};

	check_daemon(&doctor, options->socket);
	check_part(&doctor, locate_daemon);
	doctor_check_flash(&doctor);

	bool must_swap = doctor.is_system || !HAVE_MODE_PROGRAMS;

	doctor.is_aside = must_swap;

	bool can_page = check_mode(&doctor, "programs", HAVE_MODE_PROGRAMS, check_programs);

	doctor.is_aside = !must_swap;

	bool can_swap = check_mode(&doctor, "system", HAVE_MODE_SYSTEM, check_swap);

	/* Scripts take success to mean that programs can be paged, unless a daemon swaps already.
	 */
	if (doctor.failures || !(must_swap ? can_swap : can_page)) {
		if (!doctor.failures && can_swap)
			puts("\nUse mode = system, or mend each FAIL for mode = programs.");
		else
			puts("\nFASS cannot serve this user until each FAIL is mended.");
		return EXIT_FAILED;
	}
	printf("\n%s\nFASS can run here.\n", advice(can_page, can_swap, doctor.has_move));
	return EXIT_DONE;
}

const struct command doctor_command = {
	.name = "doctor",
	.synopsis = "",
	.summary = "Check what this kernel and user allow, and say how to fix what is missing",
	.help = "Checks both modes, says which suits this machine, and changes nothing.\n"
		"Says how much swap each NAND partition and UBI volume has room for.\n"
		"Exits with 1 if FASS cannot serve this user.\n"
		"\n"
		"Example:\n"
		"  sudo fassctl doctor\n",
	.options = "",
	.run = examine,
};

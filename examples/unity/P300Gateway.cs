// A client of `p300dl serve`. It uses nothing but .NET Standard 2.0, so it runs in Unity and outside it.
// docs/gateway.md has the protocol.
using System;
using System.Collections;
using System.Collections.Generic;
using System.Diagnostics;
using System.Linq;

namespace P300dl
{
    /// <summary>
    /// Call <see cref="Poll"/> once a frame. Select, Practise and Calibrate are coroutines that take one step a frame.
    /// No call waits for the network, and a lost connection is made again by the next call that needs it.
    /// </summary>
    public sealed class P300Gateway : IDisposable
    {
        // Between two flashes of one candidate: WCAG 2.3.1 allows three a second, and a frame may be late. Never lower it.
        const double RestSeconds = 0.35;
        const double PaceMargin = 1.2; // on a plan's least time, so that a flash need never wait because of what it lights
        const double ResponseSeconds = 1; // an act lasts until the response to its last flash is over
        const double SlackSeconds = 0.004; // frames' times jitter, and a flash must not last a frame longer for that
        const double SlowFrameSeconds = 0.05;
        const double StallSeconds = 1; // an act that takes no step for this long was paused, or its coroutine stopped
        const double FitSeconds = 120; // the gateway is silent while it fits a model
        static readonly Stopwatch Clock = Stopwatch.StartNew();

        /// <summary>The game's clock, in seconds. Unlike Time.time, it neither pauses nor scales.</summary>
        public static double Now => Clock.Elapsed.TotalSeconds;

        /// <summary>Every event. The connection's end is an error whose Reason is "closed".</summary>
        public event Action<P300Event> Received;
        public bool IsClosed => connection == null;
        /// <summary>From one frame to the next, as Poll measures it.</summary>
        public double FrameSeconds = 1.0 / 60;
        public double LitSeconds = 0.1, DarkSeconds = 0.1;
        /// <summary>How long to wait for a silent gateway.</summary>
        public double PatienceSeconds = 6;

        sealed class Act
        {
            public int Id = -1;
            public Action<int[]> Show;
            public P300Event Result;
            public double LastStep = Now;
        }

        // Passes on what the next flash lights, and the least time since the one before began. The last lights nothing.
        delegate void Plan(Action<int[], double> planned);

        readonly Uri address;
        readonly Dictionary<int, Action<P300Event>> requests = new Dictionary<int, Action<P300Event>>();
        readonly Queue<double> frameLengths = new Queue<double>();
        readonly Random random = new Random();
        P300Connection connection;
        Act current;
        int nextRequest;
        double frameTime = Now;
        bool isSlow;
        volatile bool isFitting;

        /// <summary>Starts to connect. Messages that are sent meanwhile wait for the connection.</summary>
        public P300Gateway(string url = "ws://127.0.0.1:8765", string token = null)
        {
            var builder = new UriBuilder(url);
            if (!string.IsNullOrEmpty(token)) builder.Query = "token=" + Uri.EscapeDataString(token);
            address = builder.Uri;
            Connect();
        }

        public void Dispose()
        {
            Stop();
            connection?.Dispose();
        }

        public void Poll()
        {
            MeasureFrame();
            if (current != null && Now - current.LastStep > StallSeconds)
                Interrupt(new P300Event("error", "paused", "Stopped, because the game stood still. No choice was made."));
            P300Event message;
            while (connection != null && connection.Incoming.TryDequeue(out message)) Hear(message);
        }

        /// <summary>
        /// One selection: flashes what the planner asks for, until the gateway is sure. <paramref name="show"/> must
        /// light exactly the candidates that it is given. <paramref name="done"/> gets the decision. It gets an error
        /// after Stop, if the game stands still, if the connection is lost, or if another client takes over.
        /// </summary>
        /// <param name="prior">A prior of 0 takes a candidate out.</param>
        /// <param name="attend">What the person of --simulate wants.</param>
        /// <param name="positions">Each candidate's x and y on the screen, with y downwards.</param>
        /// <param name="pause">The seconds before the first flash, in which the player finds their candidate.</param>
        /// <param name="fullProof">Ask for it if the choice cannot be undone.</param>
        public IEnumerator Select(
            string[] names, Action<int[]> show, Action<P300Event> done, double[] prior = null, int? attend = null,
            double[][] positions = null, double pause = 0, bool fullProof = false)
        {
            var start = StartOf(names, positions);
            start["prior"] = prior;
            start["attend"] = attend;
            start["full_proof"] = fullProof;
            start["planner"] = true;
            return Run(start, show, done, act => Selecting(act, names.Length, pause));
        }

        /// <summary>
        /// One act for calibration, in which the player attends to the target. It is interrupted as Select is.
        /// Otherwise <paramref name="done"/> gets an event of the kind "ok".
        /// </summary>
        public IEnumerator Practise(
            string[] names, int target, Action<int[]> show, int rounds = 6, Action<P300Event> done = null,
            double[][] positions = null, double pause = 0)
        {
            var start = StartOf(names, positions);
            start["practice"] = true;
            return Run(start, show, done, act => Practising(act, names.Length, target, rounds, pause));
        }

        /// <summary>Fits the player's model to the last acts of Practise, or to all of them.</summary>
        public IEnumerator Calibrate(Action<P300Event> done, int? acts = null)
        {
            P300Event result = null;
            isFitting = true;
            Send("calibrate", new Dictionary<string, object> { ["acts"] = acts }, answer => { result = answer; isFitting = false; });
            while (result == null) yield return null;
            done(result);
        }

        /// <summary>Darkens the candidates at once, and cancels the act: nothing is chosen, and nothing is learned.</summary>
        public void Stop() { Interrupt(new P300Event("error", "stopped", "Stopped. No choice was made.")); }

        /// <summary>Sends any message of the protocol. The answer may be an error.</summary>
        public void Send(string kind, Dictionary<string, object> fields = null, Action<P300Event> answered = null)
        {
            if (IsClosed) Connect();
            var message = new Dictionary<string, object>(fields ?? new Dictionary<string, object>()) { ["event"] = kind };
            if (!message.ContainsKey("time")) message["time"] = Now;
            if (answered != null)
            {
                message["request"] = nextRequest;
                requests[nextRequest++] = answered;
            }
            connection.Send(message);
        }

        void Connect() { connection = new P300Connection(address, () => isFitting ? FitSeconds : PatienceSeconds); }

        void Hear(P300Event message)
        {
            var isEnd = message.Reason == "closed";
            if (isEnd) connection = null;
            if (isEnd || message.Reason == "taken_over") Interrupt(new P300Event("error", message.Reason, message.Message));
            if (message.Kind == "decision" && message.Act == current?.Id) current.Result = message;
            foreach (var request in requests.Where(one => isEnd || one.Key == message.Number("request", -1)).ToArray())
            {
                requests.Remove(request.Key);
                request.Value(message);
            }
            Received?.Invoke(message);
        }

        void Interrupt(P300Event cause)
        {
            if (current == null) return;
            current.Result = cause;
            current.Show(new int[0]);
            current = null;
            if (!IsClosed) Send("act_cancel");
        }

        void MeasureFrame()
        {
            frameLengths.Enqueue(Now - frameTime);
            frameTime = Now;
            if (frameLengths.Count > 9) frameLengths.Dequeue();
            FrameSeconds = frameLengths.OrderBy(length => length).ElementAt(frameLengths.Count / 2);
        }

        void JudgePace()
        {
            if (isSlow == FrameSeconds > SlowFrameSeconds) return;
            isSlow = !isSlow;
            var warning = new P300Event("warning", "slow_frames", "The game is drawn too slowly, so choices take longer and may fail.");
            warning.Fields["cleared"] = !isSlow;
            Received?.Invoke(warning);
        }

        static Dictionary<string, object> StartOf(string[] names, double[][] positions) =>
            new Dictionary<string, object> { ["candidates"] = names.Length, ["names"] = names, ["positions"] = positions };

        // Takes the act's steps, one a frame, until they end or the act is interrupted.
        IEnumerator Run(Dictionary<string, object> start, Action<int[]> show, Action<P300Event> done, Func<Act, IEnumerable> steps)
        {
            if (current != null)
            {
                done?.Invoke(new P300Event("error", "busy", "A choice is already under way."));
                yield break;
            }
            var act = current = new Act { Show = show };
            Ask(act, "act_start", start, answer => act.Id = answer.Act);
            for (var step = steps(act).GetEnumerator(); current == act && (act.Id < 0 || step.MoveNext());)
            {
                act.LastStep = Now;
                yield return null;
            }
            if (current == act) current = null;
            done?.Invoke(act.Result);
        }

        // An error in answer interrupts the act.
        void Ask(Act act, string kind, Dictionary<string, object> fields, Action<P300Event> answered)
        {
            Send(kind, fields, answer =>
            {
                if (answer.Kind != "error") answered(answer);
                else if (current == act) Interrupt(answer);
            });
        }

        IEnumerable Selecting(Act act, int candidates, double pause)
        {
            var paced = new Dictionary<string, object> { ["paced"] = true };
            Plan plan = planned => Ask(act, "next_flash", paced, answer => planned(answer.Lit, answer.Number("least_seconds", 0)));
            foreach (var frame in Flashing(act, candidates, pause, plan)) yield return frame;
            while (act.Result == null) yield return null;
        }

        IEnumerable Practising(Act act, int candidates, int target, int rounds, double pause)
        {
            Send("target", new Dictionary<string, object> { ["target"] = target });
            // Every order of a round is as likely as any other, which the proof of attention rests on. So a round may begin
            // as the last ended, and starts a little later.
            var order = new Queue<int>(
                Enumerable.Range(0, rounds).SelectMany(round => Enumerable.Range(0, candidates).OrderBy(_ => random.NextDouble())));
            Plan plan = planned =>
            {
                var leastSeconds = order.Count % candidates == 0 ? 1.0 / 3 : 0;
                planned(order.Count > 0 ? new[] { order.Dequeue() } : new int[0], leastSeconds);
            };
            foreach (var frame in Flashing(act, candidates, pause, plan)) yield return frame;
            act.Result = new P300Event("ok", null, null);
        }

        // Flashes start and end with a frame, but are timed by the clock, so no frame rate can speed them up.
        IEnumerable Flashing(Act act, int candidates, double pause, Plan plan)
        {
            var rested = new double[candidates]; // when each candidate may flash again
            var due = Now + Math.Max(pause, RestSeconds); // any of them may have flashed in the act before
            var began = double.NegativeInfinity;
            while (true)
            {
                int[] lit = null;
                plan((next, leastSeconds) => { lit = next; due = Math.Max(due, began + PaceMargin * leastSeconds); });
                do yield return null; while (lit == null || IsBefore(due));
                if (lit.Length == 0) break;
                while (lit.Any(one => Now < rested[one])) yield return null;
                act.Show(lit);
                began = frameTime;
                foreach (var one in lit) rested[one] = Now + RestSeconds;
                // What is drawn in this frame reaches the screen with the next.
                Send("flash", new Dictionary<string, object> { ["lit"] = lit, ["time"] = began + FrameSeconds });
                foreach (var frame in Wait(LitSeconds)) yield return frame;
                act.Show(new int[0]);
                due = frameTime + DarkSeconds;
                JudgePace();
            }
            foreach (var frame in Wait(ResponseSeconds)) yield return frame;
            Send("act_end");
        }

        IEnumerable Wait(double seconds)
        {
            var end = frameTime + seconds;
            do yield return null; while (IsBefore(end));
        }

        bool IsBefore(double time) => frameTime < time - SlackSeconds;
    }
}

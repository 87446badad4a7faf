// Put this on any GameObject, and give it the objects that light up. It shows the seizure warning, and three buttons.
using System;
using System.Collections;
using System.Collections.Generic;
using System.Linq;
using UnityEngine;
using UnityEngine.Events;

namespace P300dl
{
    public sealed class P300Selector : MonoBehaviour
    {
        [Serializable] public sealed class ChoiceEvent : UnityEvent<int> { }

        public string url = "ws://127.0.0.1:8765";
        public string token = "";
        [Tooltip("One for each candidate, whose name and place it gives. It is active only while that candidate flashes.")]
        public GameObject[] highlights = new GameObject[0];
        public int calibrationActs = 8;
        public int calibrationRounds = 6;
        public float pauseSeconds = 2.5f;
        [Tooltip("Gets the index of each choice that was not rejected.")]
        public ChoiceEvent chosen = new ChoiceEvent();

        const string Warning =
            "Objects will flash five times a second. Flashing light can bring on a seizure in people with photosensitive " +
            "epilepsy, even if they have never had one. Do not go on if you or a relative have had seizures. Stop at once " +
            "if you feel unwell: Esc stops the flashing.";
        const float LeastCueSeconds = 0.35f; // a cue lights its candidate, and so must not follow a flash too closely

        readonly Dictionary<string, string> notices = new Dictionary<string, string>();
        P300Gateway gateway;
        string text = Warning;
        bool isWarned, isBusy;
        int practised; // acts of a calibration that is under way, or was stopped

        string[] Names => highlights.Select(highlight => highlight.name).ToArray();
        double[][] Positions => highlights.Select(highlight => OnScreen(highlight.transform)).ToArray();

        void OnEnable() { Show(new int[0]); }

        void OnDisable()
        {
            Stop();
            gateway?.Dispose();
            gateway = null;
        }

        // Esc does not reach a window that has lost the focus.
        void OnApplicationFocus(bool hasFocus) { if (!hasFocus) Stop(); }

        void Update() { gateway?.Poll(); }

        // The buttons never move or vanish, so that a second click on Stop cannot land on another.
        void OnGUI()
        {
            if (Event.current.type == EventType.KeyDown && Event.current.keyCode == KeyCode.Escape) Stop();
            if (isWarned)
            {
                if (GUILayout.Button("Calibrate")) Calibrate();
                if (GUILayout.Button("Choose")) Choose();
                if (GUILayout.Button("Stop")) Stop();
            }
            GUILayout.Label(string.Join("\n", new[] { text }.Concat(notices.Values)), GUILayout.Width(480));
            if (!isWarned && GUILayout.Button("I understand, go on")) { isWarned = true; text = ""; }
        }

        public void Calibrate() { if (Begin()) StartCoroutine(Calibrating()); }

        public void Choose() { if (Begin()) StartCoroutine(Choosing()); }

        public void Stop() { End("Stopped. No choice was made."); }

        bool Begin()
        {
            if (!isWarned || isBusy) return false;
            if (gateway == null)
            {
                gateway = new P300Gateway(url, token);
                gateway.Received += Hear;
            }
            return isBusy = true;
        }

        void End(string result)
        {
            if (!isBusy) return;
            StopAllCoroutines();
            gateway.Stop();
            Show(new int[0]);
            text = result;
            isBusy = false;
        }

        void Hear(P300Event message)
        {
            if (message.Reason == "closed") notices.Clear();
            if (message.Reason == "closed" || message.Reason == "taken_over") End(message.Message);
            else if (message.Reason == "signal_back") notices.Remove("signal_lost");
            else if (message.Cleared) notices.Remove(message.Reason);
            else if (message.Kind == "warning") notices[message.Reason] = message.Message;
            else if (message.Kind == "error") Debug.LogWarning(message.Message);
        }

        IEnumerator Calibrating()
        {
            P300Event result = null;
            gateway.Send("status", null, status => result = status);
            while (result == null) yield return null;
            practised = Math.Min(practised, (int)result.Number("labelled_acts", 0)); // the gateway may have been restarted
            for (; practised < calibrationActs; practised++)
            {
                var target = practised % highlights.Length;
                text = $"Look at {Names[target]}, and count its flashes ({practised + 1} of {calibrationActs}).";
                yield return new WaitForSecondsRealtime(LeastCueSeconds);
                Show(new[] { target });
                yield return new WaitForSecondsRealtime(pauseSeconds);
                Show(new int[0]);
                yield return gateway.Practise(Names, target, Show, calibrationRounds, done => result = done, Positions, pauseSeconds);
                if (result.Kind == "error") { End(result.Message); yield break; }
            }
            text = "Learning your response.";
            yield return gateway.Calibrate(done => result = done, calibrationActs);
            if (result.Kind == "calibration") practised = 0;
            End(result.Message);
        }

        IEnumerator Choosing()
        {
            P300Event result = null;
            text = "Look at the one that you want, and count its flashes.";
            yield return gateway.Select(Names, Show, done => result = done, positions: Positions, pause: pauseSeconds);
            var isChoice = result.Kind == "decision" && !result.Rejected;
            End(isChoice ? $"You chose {result.Name}." : result.Message ?? "No choice. Try again.");
            if (isChoice) chosen.Invoke(result.Choice);
        }

        void Show(int[] lit)
        {
            for (var index = 0; index < highlights.Length; index++) highlights[index].SetActive(lit.Contains(index));
        }

        // What is on a canvas already lies in the screen's plane. Unity's y points up, and the gateway's down.
        static double[] OnScreen(Transform place)
        {
            var point = place is RectTransform || Camera.main == null ? place.position : Camera.main.WorldToScreenPoint(place.position);
            return new double[] { point.x, -point.y };
        }
    }
}
